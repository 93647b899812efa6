import { z } from 'zod';
import { invalid, isJsonObject, type JsonObject, msg, slugOf } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import { redactQuery, SealedQuery } from '../../management/sealed-query.js';
import type { Store } from '../../platform/database/index.js';
import { type Gateway, type GatewayDraft, upstreamHeaders, upstreamUrl } from './gateway-fields.js';
import { checkScopeMap } from './scope-maps.js';

// How a resource's `gateway` and its secrets are stored.

export const upstreamQuery = new SealedQuery('resources', 'gateway.upstream_url');

export function storesDownstreamTokens(fields: { gateway?: Gateway }): boolean {
  return fields.gateway?.forward === 'downstream_token';
}

/** In a PATCH, a member of `gateway` works like any field: an absent member is kept, and null resets the member. */
export function mergeGateway(before: Gateway | undefined, patch: JsonObject): unknown {
  if (!('gateway' in patch)) return before;
  return isJsonObject(patch.gateway) ? { ...before, ...patch.gateway } : patch.gateway;
}

/** The gateway before the change, to validate the secrets that the change keeps. */
export interface PreviousGateway {
  before?: Gateway;
  keepsHeaders?: boolean;
}

/** Validates a gateway, and returns the form that is stored and shown, without secrets. */
export function toStoredGateway(
  base: string,
  { name, scopes }: { name: string; scopes: string[] },
  { upstream_headers: given, ...draft }: GatewayDraft,
  { before, keepsHeaders }: PreviousGateway,
): Gateway {
  const kept = keepsHeaders ? before : undefined;
  const names = kept?.upstream_header_names ?? Object.keys(given ?? {});
  const { origin: upstream } = new URL(draft.upstream_url);
  if (upstream === base)
    throw invalid('gateway.upstream_url', "must be your MCP server's own address, and not Postern's");
  if (kept && names.length && new URL(kept.upstream_url).origin !== upstream) {
    throw invalid(
      'gateway.upstream_headers',
      msg`must be given again, or reset, when ${{ field: 'upstream_url' }} moves to another origin`,
    );
  }
  upstreamQuery.checkIsStored(draft.upstream_url, before?.upstream_url);
  if (draft.forward !== 'none' && names.some((each) => /^authorization$/i.test(each))) {
    throw invalid('gateway.upstream_headers', `has Authorization, which ${draft.forward} fills; set forward to none`);
  }
  checkScopeMap('gateway.tool_scopes', draft.tool_scopes, scopes);
  const slug = draft.slug ?? slugOf(name);
  if (!slug) throw invalid('gateway.slug', 'is required, since the name has no Latin letter or digit to make one of');
  return {
    slug,
    ...draft,
    upstream_url: redactQuery(draft.upstream_url),
    upstream_header_names: names,
    blocked_tools: draft.blocked_tools?.length ? draft.blocked_tools : undefined,
  };
}

const headersSealLabel = (resourceId: string): string => `resources ${resourceId}`;

/** Encrypts the upstream_headers in the input. Returns null to remove the headers, and undefined to keep them. */
export async function sealHeaders(
  { keyring }: Store,
  id: string,
  input: JsonObject,
): Promise<string | null | undefined> {
  const { gateway } = input;
  if (!isJsonObject(gateway)) return 'gateway' in input ? null : undefined;
  if (!('upstream_headers' in gateway)) return undefined;
  const schema = z.object({ gateway: z.object({ upstream_headers: upstreamHeaders }) });
  const given = gateway.upstream_headers ? parse(schema, input).gateway.upstream_headers : {};
  return Object.keys(given).length ? keyring.seal(headersSealLabel(id), JSON.stringify(given)) : null;
}

export async function unsealHeaders(
  { keyring }: Store,
  id: string,
  sealed: string | undefined,
): Promise<Record<string, string>> {
  return sealed ? JSON.parse(await keyring.unseal(headersSealLabel(id), sealed)) : {};
}

/** Encrypts the query of the input's upstream_url. Returns null to remove the query, and undefined to keep it. */
export async function sealQuery(store: Store, id: string, input: JsonObject): Promise<string | null | undefined> {
  const { gateway } = input;
  if (!isJsonObject(gateway)) return 'gateway' in input ? null : undefined;
  if (!gateway.upstream_url) return undefined;
  const schema = z.object({ gateway: z.object({ upstream_url: upstreamUrl }) });
  return upstreamQuery.seal(store, id, parse(schema, input).gateway.upstream_url);
}
