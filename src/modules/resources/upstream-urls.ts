import { z } from 'zod';
import { urlWithoutFragment } from '../../core/fields.js';
import { invalid, isJsonObject, type JsonObject, withoutQuery } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import type { Store } from '../../platform/database/index.js';

// The query of a gateway's upstream_url often contains an API key. So the query is encrypted in a column of its own,
// and the resource's fields have a placeholder instead. Code that shows the fields therefore cannot leak the key.

const HIDDEN = '[hidden]';

/** Another program may have percent-encoded the placeholder. */
const queryOf = (url: string): string => url.slice(withoutQuery(url).length + 1).replace(/%5Bhidden%5D/i, HIDDEN);

const querySealLabel = (resourceId: string): string => `resources ${resourceId} query`;

export const upstreamUrl = urlWithoutFragment.refine(
  (url) => isRedacted(url) || !queryOf(url).includes(HIDDEN),
  `must have its whole query, or only ?${HIDDEN} to keep the stored one`,
);

export function isRedacted(url: string): boolean {
  return queryOf(url) === HIDDEN;
}

export function redactQuery(url: string): string {
  return withoutQuery(url) + (queryOf(url) && `?${HIDDEN}`);
}

/** A URL with the placeholder keeps the stored query, but only if the origin stays the same. */
export function checkQueryIsStored(url: string, before: string | undefined): void {
  if (!isRedacted(url)) return;
  if (!before || !isRedacted(before))
    throw invalid('gateway.upstream_url', `has ?${HIDDEN}, but no query is stored; give the URL with its real query`);
  if (new URL(url).origin !== new URL(before).origin)
    throw invalid(
      'gateway.upstream_url',
      'must be given with its real query, or none, when it moves to another origin',
    );
}

/** Encrypts the query of the input's upstream_url. Returns null to remove the query, and undefined to keep it. */
export async function sealQuery({ keyring }: Store, id: string, input: JsonObject): Promise<string | null | undefined> {
  const { gateway } = input;
  if (!isJsonObject(gateway)) return 'gateway' in input ? null : undefined;
  if (!gateway.upstream_url) return undefined;
  const url = parse(z.object({ gateway: z.object({ upstream_url: upstreamUrl }) }), input).gateway.upstream_url;
  if (isRedacted(url)) return undefined;
  return queryOf(url) ? keyring.seal(querySealLabel(id), queryOf(url)) : null;
}

/** The upstream_url with its real query. Use the result only to send requests, and never in a message. */
export async function unsealUrl(
  { keyring }: Store,
  { id, sealedQuery }: { id: string; sealedQuery: string | undefined },
  url: string,
): Promise<string> {
  return sealedQuery ? `${withoutQuery(url)}?${await keyring.unseal(querySealLabel(id), sealedQuery)}` : url;
}
