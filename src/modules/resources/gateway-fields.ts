import { z } from 'zod';
import { integer, scopeName, secure, setOf, text, urlWithoutFragment, webUrl } from '../../core/fields.js';
import { isJsonObject } from '../../core/index.js';
import { field } from '../../management/field-info.js';
import { withSealedQuery } from '../../management/sealed-query.js';
import { isToolRule, RULE_FORMAT } from '../../sdk/tool-scopes.js';

// The fields of a resource's `gateway`.

const MIB = 1024 * 1024;

export const upstreamUrl = withSealedQuery(urlWithoutFragment);

/** The gateway sets these headers itself, from the request that it has validated. */
const OWN_HEADERS =
  /^(content-.*|transfer-encoding|connection|keep-alive|upgrade|te|trailer|expect|accept-encoding|last-event-id|mcp-.*)$/i;

const headerName = z
  .string()
  .regex(/^[\w!#$%&'*+.^`|~-]{1,100}$/, 'is not the name of an HTTP header')
  .refine((name) => !OWN_HEADERS.test(name), 'is a header that the gateway sets itself');

export const upstreamHeaders = z
  .record(headerName, text(8000).regex(/^[\x20-\x7e]*$/, 'must be printable ASCII, on one line'))
  .refine((all) => Object.keys(all).length <= 20, 'may have at most 20 entries')
  .refine(
    (all) => new Set(Object.keys(all).map((name) => name.toLowerCase())).size === Object.keys(all).length,
    'has one name twice',
  );

/** People paste a page's URL. Only the origin is kept, because all pages of an origin have the same access. */
const origin = webUrl
  .refine((url) => !new URL(url).host.includes('*'), { message: 'must be one origin, with no *', abort: true })
  .overwrite((url) => (URL.canParse(url) ? new URL(url).origin : url));

/** The origin of an extension or a desktop app, such as chrome-extension://ID. `null` and file:// lack a host. */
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

const slug = text(64)
  .toLowerCase()
  .regex(/^[a-z\d][a-z\d_-]*$/, 'may hold only letters, digits, - and _, and must begin with a letter or a digit');

const toolRule = text(255).refine(isToolRule, RULE_FORMAT);

const members = z.strictObject({
  slug: field(slug.optional(), 'Path name', {
    control: 'code',
    help: 'Clients connect to /mcp/ and this. If empty, it is made from the name.',
  }),
  upstream_url: field(upstreamUrl, 'Upstream URL', {
    flag: '--upstream',
    control: 'url',
    placeholder: 'http://localhost:8080/mcp',
    help: 'In place of a server URL. Puts your server behind the gateway, which reaches it here. A query is sealed, and then shown as ?[hidden].',
  }),
  upstream_headers: field(upstreamHeaders.optional(), 'Fixed headers', {
    flag: '--upstream-headers-stdin',
    sides: [
      ['Header', 'X-Api-Key'],
      ['Value', ''],
    ],
    help: 'Sent with every call. The values are sealed, and never shown again.',
  }),
  // Accepted and ignored, so that an API response can be sent back as input.
  upstream_header_names: field(z.array(z.string()).optional(), 'Names of the fixed headers', { flag: false }),
  forward: field(
    z.enum(['identity_token', 'downstream_token', 'none']).default('identity_token'),
    'Token for the upstream',
    {
      choices: {
        identity_token: 'A short-lived token that says who is calling',
        downstream_token: 'The user’s own token from their provider',
        none: 'None',
      },
    },
  ),
  tool_scopes: field(z.record(toolRule, setOf(scopeName, 200)).default({}), 'Scopes that tools need', {
    control: 'listMap',
    sides: [
      ['Tool', 'add_todo'],
      ['Scopes', 'todo:write'],
    ],
    help: 'delete_* covers every tool that starts with delete_. * covers all other tools, and resources and prompts. Without an entry, a valid token is enough.',
  }),
  blocked_tools: field(setOf(toolRule, 1000).optional(), 'Blocked tools', {
    flag: '--blocked-tool',
    control: 'words',
    placeholder: 'drop_database debug_*',
    help: 'Nobody sees or calls these. debug_* covers every tool that starts with debug_.',
  }),
  match_by: field(z.enum(['subject', 'email']).default('subject'), 'Compare a host page’s user by', {
    choices: { subject: 'Subject', email: 'Verified email address' },
  }),
  embed_origins: field(setOf(secure(origin), 50).default([]), 'Origins that may use embed.js', {
    flag: '--embed-origin',
    control: 'urls',
  }),
  allowed_origins: field(setOf(callerOrigin, 50).default([]), 'Other origins that may call it', {
    flag: '--allowed-origin',
    control: 'urls',
  }),
  timeout: field(integer(1, 3600).default(120), 'Longest silence of the upstream', { control: 'duration' }),
  max_body_size: field(integer(1024, 256 * MIB).default(16 * MIB), 'Largest request, in bytes'),
});

export const gatewaySchema = z.preprocess(
  (value) =>
    isJsonObject(value)
      ? Object.fromEntries(Object.entries(value).filter(([, each]) => each !== null && each !== ''))
      : value,
  members,
);

export const gatewayPatchSchema = members.partial();

export const gatewayShape = members.omit({ upstream_headers: true }).required().partial({ blocked_tools: true });

export type GatewayDraft = z.output<typeof members>;

export type Gateway = z.output<typeof gatewayShape>;
