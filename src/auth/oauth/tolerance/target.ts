import { excerpt, Failure, shellWord } from '../../../core/index.js';
import { uriKey, uriOf, urisOf, withUris } from '../../../modules/resources/resource-uris.js';
import { findResourceByTarget, type Resource, readResource } from '../../../modules/resources/resources.js';
import type { Db } from '../../../platform/database/index.js';

/** A request may repeat `resource`, and each unknown spelling costs queries. */
const MAX_LOOKUPS = 5;
const MAX_PARAMS = 20;

/** The URL with fewer and fewer of its parameters. A client may have added some before or after a registered one. */
function withShorterQueries(target: string): string[] {
  const [, path, query = ''] = /^(https?:\/\/[^#?]*)\?([^#]*)$/i.exec(target) ?? [];
  if (!path) return [];
  const params = query.split('&', MAX_PARAMS);
  const starts = params.map((_, dropped) => params.slice(0, params.length - dropped).join('&'));
  return [...[...starts, ...params].map((each) => `${path}?${each}`), path];
}

/** Finds the resource by URL. Clients send the URL as the user pasted it, so unknown query parameters are ignored. */
export async function resolveTarget(db: Db, base: string, target: string): Promise<Resource | undefined> {
  const [exact, shorter] = [await findResourceByTarget(db, base, target), withShorterQueries(target).map(uriKey)];
  if (exact || !shorter.length) return exact;
  const resources = (await withUris(db, base, shorter).execute()).map(readResource);
  const has = (key: string, { fields }: Resource): boolean => urisOf(base, fields).map(uriKey).includes(key);
  return shorter.flatMap((key) => resources.filter((resource) => has(key, resource)))[0];
}

/**
 * RFC 8707. The issuer already identifies the resource, so `resource` may be missing, and may have a trailing slash or
 * not. It must not name a different resource.
 */
export async function checkTarget(db: Db, base: string, resource: Resource, targets: string[]): Promise<void> {
  const { id, fields } = resource;
  if (!uriOf(base, fields) || !targets.length) return;
  const known = [id, ...urisOf(base, fields).map(uriKey)];
  const others = [...new Set(targets)].filter((target) => !known.includes(uriKey(target)));
  if (others.length > MAX_LOOKUPS) throw foreignTarget(base, resource, others[0] ?? '', undefined);
  for (const target of others) {
    const owner = await resolveTarget(db, base, target);
    if (owner?.id !== id) throw foreignTarget(base, resource, target, owner);
  }
}

function foreignTarget(base: string, { id, fields }: Resource, foreign: string, owner: Resource | undefined): Failure {
  const aliases = [...fields.resource_aliases, foreign].map((uri) => `--alias ${shellWord(uri)}`).join(' ');
  let advice = `if both are the same server, add an alias: postern resources update ${id} ${aliases}`;
  if (owner)
    advice = `that is the resource ${owner.id}, whose server must name its own issuer in authorization_servers`;
  else if (!/^https?:\/\/[^#\s]{1,300}$/i.test(foreign))
    advice = "the client must send the server's URL, with no fragment";
  return new Failure(
    'invalid_target',
    `resource ${excerpt(foreign)} is not this issuer's, which is ${uriOf(base, fields)}`,
    { hint: `sent ${excerpt(foreign)} | registered ${urisOf(base, fields).join(' or ')} | ${advice}` },
  );
}

/** At the root issuer only `resource` says which resource is meant. A guess could give a token for the wrong one. */
export function unknownTarget([target]: string[]): Failure {
  const description = target
    ? `resource ${excerpt(target)} is not the URL of any resource here`
    : 'resource is required at the root issuer: send the URL of the MCP server';
  return new Failure('invalid_target', description, {
    hint: target
      ? 'set it as the URL of a resource, or add it as an alias; to see their URLs, run: postern resources list'
      : "the client dropped the issuer's path and sent no resource; set its endpoints by hand to <issuer>/oauth/authorize and <issuer>/oauth/token; to find the issuer, run: postern resources show ID",
  });
}
