import { z } from 'zod';
import { integer, invalid, parse, scopeName, secure, setOf, text, webUrl } from '../../core/fields.js';
import { excerpt, slugOf } from '../../core/text.js';
import type { Store } from '../../platform/database/store.js';
import { isJsonObject, type JsonObject } from '../../platform/http/input.js';
import { isToolRule, RULE_FORMAT } from '../../sdk/tool-scopes.js';
import { checkQueryIsStored, redactQuery, upstreamUrl } from './upstream-urls.js';

// The `gateway` member of a resource.

const MIB = 1024 * 1024;

/** The gateway sets these itself, from what it has checked. */
const OWN_HEADERS =
  /^(content-.*|transfer-encoding|connection|keep-alive|upgrade|te|trailer|expect|accept-encoding|last-event-id|mcp-.*)$/i;

const headerName = z
  .string()
  .regex(/^[\w!#$%&'*+.^`|~-]{1,100}$/, 'is not the name of an HTTP header')
  .refine((name) => !OWN_HEADERS.test(name), 'is a header that the gateway sets itself');

const headers = z
  .record(headerName, text(8000).regex(/^[\x20-\x7e]*$/, 'must be printable ASCII, on one line'))
  .refine((all) => Object.keys(all).length <= 20, 'may have at most 20 entries')
  .refine(
    (all) => new Set(Object.keys(all).map((name) => name.toLowerCase())).size === Object.keys(all).length,
    'has one name twice',
  );

/** As browsers send it. People paste a page's whole URL, and all of that origin can do what the page can. */
const origin = webUrl
  .refine((url) => !new URL(url).host.includes('*'), { message: 'must be one origin, with no *', abort: true })
  .overwrite((url) => (URL.canParse(url) ? new URL(url).origin : url));

/** A browser extension's or a desktop app's, such as chrome-extension://ID. It must name a host, which `null` and file:// do not. */
const APP_ORIGIN = /^(?!https?:|file:)[a-z][a-z\d+.-]*:\/\/[\w.-]+(:\d+)?(?=[/?#]|$)/i;

const callerOrigin = text(2000)
  .transform((value, ctx) => {
    const listed =
      APP_ORIGIN.exec(value)?.[0].replace(/^[^:]+/, (scheme) => scheme.toLowerCase()) ?? origin.safeParse(value).data;
    if (!listed)
      ctx.addIssue('must be one origin, with no *, such as https://app.example.com or chrome-extension://ID');
    return listed ?? z.NEVER;
  })
  .pipe(z.string());

const members = z.strictObject({
  slug: text(64)
    .toLowerCase()
    .regex(/^[a-z\d][a-z\d_-]*$/, 'may hold only letters, digits, - and _, and must begin with a letter or a digit')
    .optional(),
  upstream_url: upstreamUrl,
  upstream_headers: headers.optional(),
  // Taken so that an answer can be sent back, and never believed.
  upstream_header_names: z.array(z.string()).optional(),
  forward: z.enum(['identity_token', 'downstream_token', 'none']).default('identity_token'),
  tool_scopes: z.record(text(255).refine(isToolRule, RULE_FORMAT), setOf(scopeName, 200)).default({}),
  match_by: z.enum(['subject', 'email']).default('subject'),
  embed_origins: setOf(secure(origin), 50).default([]),
  allowed_origins: setOf(callerOrigin, 50).default([]),
  timeout: integer(1, 3600).default(120),
  max_body_size: integer(1024, 256 * MIB).default(16 * MIB),
});

export const gatewaySchema = z.preprocess(
  (value) =>
    isJsonObject(value)
      ? Object.fromEntries(Object.entries(value).filter(([, each]) => each !== null && each !== ''))
      : value,
  members,
);
export const gatewayPatchSchema = members.partial();
export const gatewayShape = members.omit({ upstream_headers: true }).required();

export type GatewayDraft = z.output<typeof members>;
export type Gateway = z.output<typeof gatewayShape>;

export function storesDownstreamTokens(fields: { gateway?: Gateway }): boolean {
  return fields.gateway?.forward === 'downstream_token';
}

/** In a patch, a member of `gateway` is like any field: absent keeps, and null resets. */
export function mergeGateway(before: Gateway | undefined, patch: JsonObject): unknown {
  if (!('gateway' in patch)) return before;
  return isJsonObject(patch.gateway) ? { ...before, ...patch.gateway } : patch.gateway;
}

/** The gateway as it was, for the secrets that a change leaves in place. */
export interface PreviousGateway {
  before?: Gateway;
  keepsHeaders?: boolean;
}

/** The gateway as it is stored and shown, which is without its secrets. */
export function settleGateway(
  base: string,
  { name, scopes }: { name: string; scopes: string[] },
  { upstream_headers: given, ...draft }: GatewayDraft,
  { before, keepsHeaders }: PreviousGateway,
): Gateway {
  const kept = keepsHeaders ? before : undefined;
  const names = kept?.upstream_header_names ?? Object.keys(given ?? {});
  const { origin: upstream } = new URL(draft.upstream_url);
  if (upstream === base) throw invalid("gateway.upstream_url must be your MCP server's own address, and not Postern's");
  if (kept && names.length && new URL(kept.upstream_url).origin !== upstream) {
    throw invalid('gateway.upstream_headers must be given again, or reset, when upstream_url moves to another origin');
  }
  checkQueryIsStored(draft.upstream_url, before?.upstream_url);
  if (draft.forward !== 'none' && names.some((each) => /^authorization$/i.test(each))) {
    throw invalid(`gateway.upstream_headers has Authorization, which ${draft.forward} fills; set forward to none`);
  }
  for (const [tool, needed] of Object.entries(draft.tool_scopes)) {
    const stray = needed.find((scope) => !scopes.includes(scope));
    if (stray) throw invalid(`gateway.tool_scopes has ${stray} for ${excerpt(tool)}, which is not one of scopes`);
  }
  const slug = draft.slug ?? slugOf(name);
  if (!slug) throw invalid('gateway.slug is required, since the name has no Latin letter or digit to make one of');
  return { slug, ...draft, upstream_url: redactQuery(draft.upstream_url), upstream_header_names: names };
}

const placeOfHeaders = (resourceId: string): string => `resources ${resourceId}`;

/** The upstream_headers that this input sets: sealed, or null for none. Undefined if it leaves them as they are. */
export async function sealHeaders(
  { keyring }: Store,
  id: string,
  input: JsonObject,
): Promise<string | null | undefined> {
  const { gateway } = input;
  if (!isJsonObject(gateway)) return 'gateway' in input ? null : undefined;
  if (!('upstream_headers' in gateway)) return undefined;
  const schema = z.object({ gateway: z.object({ upstream_headers: headers }) });
  const given = gateway.upstream_headers ? parse(schema, input).gateway.upstream_headers : {};
  return Object.keys(given).length ? keyring.seal(placeOfHeaders(id), JSON.stringify(given)) : null;
}

export async function unsealHeaders(
  { keyring }: Store,
  id: string,
  sealed: string | undefined,
): Promise<Record<string, string>> {
  return sealed ? JSON.parse(await keyring.unseal(placeOfHeaders(id), sealed)) : {};
}
