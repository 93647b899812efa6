import {
  checkResourceAllowed,
  discoverOAuthProtectedResourceMetadata,
  extractWWWAuthenticateParams,
} from '@modelcontextprotocol/client';
import { excerpt, printable, shellWord } from '../../core/index.js';
import type { ProtectedMetadata } from '../../sdk/types.js';
import { type Finding, type FindingWith, step } from './findings.js';
import { type Answer, isWebUrl, probe, stringsIn } from './probe.js';

// Checks what the MCP server itself must serve.

const WELL_KNOWN = '/.well-known/oauth-protected-resource';
export const SDK_ADVICE = "expressAuth and koaAuth of Postern's SDK do this";
const METADATA_ADVICE =
  "serve the resource's metadata, which is on its page in the dashboard, and which the command resources show prints last";

export interface Challenge {
  metadataUrl?: string;
  scopes: string[];
}

export interface ServedMetadata extends ProtectedMetadata {
  /** The URL where the metadata was found. */
  url: string;
}

export function initialize(headers: Record<string, string> = {}): RequestInit {
  const params = {
    protocolVersion: '2025-11-25',
    capabilities: {},
    clientInfo: { name: 'postern doctor', version: '1' },
  };
  return {
    method: 'POST',
    headers: { 'Content-Type': 'application/json', Accept: 'application/json, text/event-stream', ...headers },
    body: JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'initialize', params }),
  };
}

function fixForNoChallenge({ response, json }: Answer, header: string): string {
  const location = response.headers.get('location');
  if (location) return `it redirects to ${excerpt(location)}; if that is the MCP endpoint, use that URL`;
  if ([404, 405].includes(response.status)) return 'give the URL of the MCP endpoint, which often ends in /mcp';
  if (typeof json?.error_description === 'string') return `the server says: ${excerpt(json.error_description, 300)}`;
  return `answer such a call 401, with the header ${header}; ${SDK_ADVICE}`;
}

export async function checkChallenge(url: string): Promise<FindingWith<Challenge>> {
  const { pass, warn, fail } = step('Challenge');
  const answer = await probe(url, initialize());
  if (typeof answer === 'string')
    return fail(`${url} cannot be reached: ${answer}`, 'start the MCP server, or correct the URL');

  const { status, headers } = answer.response;
  const header = `WWW-Authenticate: Bearer resource_metadata="${wellKnownUrls(url)[0]}"`;
  const value: Challenge = { scopes: [] };
  if (status !== 401) {
    const fix = fixForNoChallenge(answer, header);
    return {
      ...fail(`a call with no token is answered ${status}, not 401, so no client begins to sign in`, fix),
      value,
    };
  }
  if (!/^Bearer\b/i.test(headers.get('www-authenticate') ?? '')) {
    const fix = `send ${header}; ${SDK_ADVICE}`;
    return { ...fail('the 401 has no WWW-Authenticate header that begins with Bearer', fix), value };
  }
  const { resourceMetadataUrl, scope } = extractWWWAuthenticateParams(answer.response);
  const [metadataUrl, scopes] = [resourceMetadataUrl?.href, scope?.split(' ').filter(Boolean) ?? []];
  if (isWebUrl(metadataUrl)) return { ...pass('401, with resource_metadata'), value: { metadataUrl, scopes } };
  const detail = 'WWW-Authenticate has no resource_metadata with a full URL in double quotes, so clients must guess it';
  return { ...warn(detail, `send ${header}`), value: { scopes } };
}

/** The URL of RFC 9728 §3.1 and then the root URL, in the order that clients try them. */
function wellKnownUrls(url: string): string[] {
  const { origin, pathname } = new URL(url);
  return [...new Set([origin + WELL_KNOWN + pathname.replace(/\/$/, ''), origin + WELL_KNOWN])];
}

export async function checkMetadata(url: string, { metadataUrl }: Challenge): Promise<FindingWith<ServedMetadata>> {
  const { pass, fail } = step('Resource metadata');
  const urls = metadataUrl ? [metadataUrl] : wellKnownUrls(url);
  const answers = await Promise.all(urls.map((each) => probe(each, { headers: { Accept: 'application/json' } })));
  const [first = ''] = answers;
  const answer = answers.find((each) => typeof each !== 'string' && each.response.ok) ?? first;
  if (typeof answer === 'string') {
    return fail(
      `${urls[0]} cannot be reached: ${answer}`,
      "correct resource_metadata in the server's WWW-Authenticate header",
    );
  }

  const { response, json } = answer;
  if ([401, 403].includes(response.status))
    return fail(`it is not public: ${answer.url} answers ${response.status}`, 'serve it before the token check');
  if (!response.ok) {
    const fix = `${METADATA_ADVICE}; ${SDK_ADVICE} if they are mounted at the root, with no path`;
    return fail(`it is missing: ${answer.url} answers ${response.status}`, fix);
  }
  if (!json) {
    const type = response.headers.get('content-type') ?? 'no content type';
    return fail(`${answer.url} is not JSON (${excerpt(type)})`, `${METADATA_ADVICE}, ahead of any catch-all route`);
  }
  const issuers = stringsIn(json.authorization_servers);
  if (typeof json.resource !== 'string' || !issuers.length || printable(json.resource) !== json.resource) {
    return fail(`${answer.url} must have resource, and a list in authorization_servers`, METADATA_ADVICE);
  }
  // Validate with the official client's own schema. A later step checks whether `resource` is right.
  const members = await discoverOAuthProtectedResourceMetadata(url, {}, async () =>
    Response.json({ ...json, resource: url }),
  ).then(
    () => [],
    ({ issues = [] }: { issues?: { path: string[] }[] }) => [...new Set(issues.map(({ path }) => path[0]))],
  );
  if (members.length) {
    return fail(
      `clients discard it, since ${members.join(' and ')} is null, empty or of the wrong type`,
      `leave out a member that has no value, or ${METADATA_ADVICE}`,
    );
  }
  const listed = json.scopes_supported as string[] | undefined;
  const value = { url: answer.url, resource: json.resource, authorization_servers: issuers, scopes_supported: listed };
  return { ...pass(answer.url), value };
}

/** Clients refuse metadata whose `resource` does not cover the URL that they were given. */
export function checkOwnUrl(url: string, { resource }: ServedMetadata): Finding {
  const { pass, fail } = step('Server URL');
  if (!isWebUrl(resource)) {
    return fail(
      `the metadata's resource is ${excerpt(resource)}, which is no URL, so clients discard it`,
      `register its URL: postern resources update ID --url ${shellWord(url)}; then serve the new metadata`,
    );
  }
  if (checkResourceAllowed({ requestedResource: url, configuredResource: resource }))
    return pass(`the metadata is about ${resource}`);
  return fail(
    `the metadata's resource is ${resource}, which does not cover ${url}, so clients refuse it`,
    `give clients ${resource}, or register and serve ${url} as the resource`,
  );
}
