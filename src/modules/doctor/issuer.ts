import { excerpt, type JsonObject, shellWord } from '../../core/index.js';
import type { Resource } from '../../sdk/types.js';
import { OPENID_SCOPES } from '../resources/resources.js';
import { type Finding, type FindingWith, step } from './findings.js';
import type { ServedMetadata } from './mcp-server.js';
import { isWebUrl, probe } from './probe.js';
import type { ServerSetup } from './setup.js';

function otherLoopback(uri: string): string {
  return uri.replace(/\/\/(localhost|127\.0\.0\.1)\b/, (_, host) =>
    host === 'localhost' ? '//127.0.0.1' : '//localhost',
  );
}

async function resourceAtAny(setup: ServerSetup, uris: string[]): Promise<Resource | undefined> {
  for (const uri of uris.filter((each) => isWebUrl(each) && each.length <= 2000)) {
    const resource = await setup.resourceAt(uri);
    if (resource) return resource;
  }
  return undefined;
}

/** `named` is the resource whose id is in the issuer that the server announces. */
function compareIssuer(base: string, issuer: string, resource: Resource, named: Resource | undefined): Finding {
  const { pass, warn, fail } = step('Issuer');
  const fix = `set authorization_servers to ["${resource.issuer}"]`;
  if (issuer === base && resource.disable_dynamic_client_registration) {
    return fail(
      'it is the root issuer, whose registered clients this resource refuses, and which knows none of its own',
      fix,
    );
  }
  if (issuer === base) {
    const risk =
      resource.token_issuer === 'root'
        ? ''
        : `; tokens still have the iss ${resource.issuer}, so the SDK refuses them all unless that is its issuer option`;
    return warn(`it is the root issuer, which works only for clients that send resource${risk}`, fix);
  }
  if (issuer !== resource.issuer) {
    let problem = named ? 'is wrong' : 'is unknown';
    if (named && named.id !== resource.id) problem = `is that of another resource, ${named.id}`;
    return fail(`the issuer ${excerpt(issuer)} ${problem}; this server's is ${resource.issuer}`, fix);
  }
  if (resource.disabled)
    return fail(`the resource ${resource.id} is disabled`, `run: postern resources enable ${resource.id}`);
  return pass(`${issuer} is the resource ${resource.id}`);
}

/** Finds the registered resource of an MCP server, by the server's URL or else by the issuer that it announces. */
export async function checkIssuer(
  setup: ServerSetup,
  url: string,
  metadata: ServedMetadata,
): Promise<FindingWith<Resource>> {
  // Clients use the first issuer in the list.
  const [issuer = ''] = metadata.authorization_servers;
  const id = /\/resources\/(?!\.+(?:\/|$))([\w.~-]+)/.exec(issuer)?.[1];
  const named = id === undefined ? undefined : await setup.resource(id);
  const atUrl = await resourceAtAny(setup, [metadata.resource, url]);
  const resource = atUrl ?? named ?? (await resourceAtAny(setup, [metadata.resource, url].map(otherLoopback)));
  if (resource) return { ...compareIssuer(setup.base, issuer, resource, named), value: resource };

  const whose = issuer.startsWith(setup.base) ? 'names no resource' : `is not this Postern, which is ${setup.base}`;
  return step('Issuer').fail(
    `the issuer ${excerpt(issuer)} is unknown: it ${whose}, and no resource has this server's URL`,
    `register the server: postern resources create --name NAME --url ${shellWord(url)}; then serve its metadata`,
  );
}

/** Fetches the issuer's metadata and keys by its public URL, as clients and the MCP server must. */
export async function checkIssuerMetadata(issuer: string): Promise<FindingWith<JsonObject>> {
  const { pass, fail } = step('Issuer metadata');
  if (!isWebUrl(issuer))
    return fail(`the issuer ${excerpt(issuer)} is no URL`, "put the resource's issuer in authorization_servers");
  const { origin, pathname } = new URL(issuer);
  const url = `${origin}/.well-known/oauth-authorization-server${pathname.replace(/\/$/, '')}`;
  const fix = 'Postern must be running and reachable at POSTERN_URL, and a proxy must pass on /.well-known/ too';

  const answer = await probe(url);
  if (typeof answer === 'string') return fail(`${url} cannot be reached: ${answer}`, fix);
  const { response, json } = answer;
  if (json?.reason === 'unknown_resource') {
    return fail(
      `the issuer ${issuer} is unknown: it names no resource`,
      'compare it with the registered issuers: postern resources list',
    );
  }
  if (!response.ok || !json) return fail(`${url} answers ${response.status}${json ? '' : ', and not with JSON'}`, fix);
  if (json.issuer !== issuer) {
    const own = excerpt(String(JSON.stringify(json.issuer)));
    return fail(`it calls itself ${own}, not ${issuer}, so clients refuse it`, `set authorization_servers to [${own}]`);
  }
  const keys = isWebUrl(json.jwks_uri) ? await probe(json.jwks_uri) : '';
  if (typeof keys === 'string' || !keys.json?.keys)
    return fail('its jwks_uri serves no keys, so no token can be checked', fix);
  return { ...pass(url), value: json };
}

/** A token's `aud` is the URI exactly as registered, and servers require an exact match with their own URI. */
export function checkResourceUri(
  { id, resource_uri: registered, resource_aliases }: Resource,
  { resource: served }: ServedMetadata,
): Finding {
  const { pass, warn, fail } = step('Resource');
  const register = `postern resources update ${id} --url ${isWebUrl(served) ? shellWord(served) : 'URL'}`;
  if (!registered) return warn(`${id} has no URL, so its tokens' only audience is its id`, `run: ${register}`);
  if (served === registered) return pass(`${served} is as registered`);
  if (resource_aliases.includes(served)) {
    return warn(
      `${served} is an alias, and tokens have the audience ${registered}`,
      `have the server accept ${registered} as the audience`,
    );
  }
  const bare = (uri: string): string => uri.replace(/\/$/, '');
  const difference =
    bare(served) === bare(registered)
      ? ' by a trailing slash'
      : bare(otherLoopback(served)) === bare(registered)
        ? ' in localhost and 127.0.0.1'
        : '';
  return fail(
    `the server's resource ${excerpt(served)} differs${difference} from the registered ${registered}`,
    `serve ${registered} as resource and check tokens for it, or run: ${register}`,
  );
}

export function checkScopes(
  { id, scopes, protected_metadata: { scopes_supported: defaults = [] } }: Resource,
  { scopes_supported: listed }: ServedMetadata,
  challenged: string[],
): Finding {
  const { pass, warn, fail } = step('Scopes');
  const names = scopes.map(({ name }) => name);
  const show = (list: string[]): string => excerpt(list.join(' '), 500) || 'none';
  const serve = `serve scopes_supported: ${JSON.stringify(defaults)}`;

  const unknown = [...new Set([...(listed ?? []), ...challenged])].filter(
    (scope) => ![...names, ...OPENID_SCOPES].includes(scope),
  );
  if (unknown.length) {
    return fail(
      `the scopes differ: the server asks for ${show(unknown)}, which no token will have; registered: ${show(names)}`,
      `${serve} and challenge with those, or add to the list: postern resources update ${id} --scope …`,
    );
  }
  const own = (listed ?? []).filter((scope) => names.includes(scope));
  // Clients request the challenge's scopes, or else the listed scopes. A request without scopes gets the defaults.
  const asked = challenged.length ? challenged : own;
  const missing = asked.length ? defaults.filter((scope) => !asked.includes(scope)) : [];
  if (missing.length) {
    return fail(
      `the scopes differ: the ${challenged.length ? 'challenge' : 'metadata'} lacks ${show(missing)}, so clients do not ask for it`,
      `${serve} and challenge with those, or narrow the defaults: postern resources update ${id} --default-scope …`,
    );
  }
  const extra = own.filter((scope) => !defaults.includes(scope));
  if (extra.length)
    return warn(`the scopes differ: clients will ask at once for ${show(extra)}, which is no default scope`, serve);
  return pass(show(defaults));
}
