import { defaultsOf } from '../../../core/fields.js';
import { splitToolRules } from '../../../core/tool-rules.js';
import { type Gateway, gatewayPatchSchema, storesDownstreamTokens } from '../../../modules/resources/gateways.js';
import type { Resource, ResourceFields } from '../../../modules/resources/resources.js';
import { resourceSchema } from '../../../modules/resources/resources.js';
import type { JsonObject } from '../../../platform/http/input.js';
import { namesOf } from '../names.js';
import type { DashboardRequest } from '../request.js';
import { connectionKind } from '../tables.js';
import { CLIENT_POLICY, policyLosses, withPolicy } from './client-policy.js';
import * as field from './fields.js';
import type { Section } from './form.js';

const MOST_CONNECTIONS = 20;

/** The API's defaults, for a form to show. */
export const NEW_SERVER = { ...defaultsOf(resourceSchema), gateway: defaultsOf(gatewayPatchSchema) };

async function waysToSignIn({ api, db }: DashboardRequest, chosen: string[]): Promise<field.Field> {
  const { items, total_size } = await api.connections.list({ page_size: MOST_CONNECTIONS });
  const unlisted = chosen.filter((id) => !items.some((item) => item.id === id));
  const names = await namesOf(
    db,
    unlisted.map((connection_id) => ({ connection_id })),
  );
  const options = [
    ...items.map((item) => ({
      value: item.id,
      label: item.name,
      note: [connectionKind(item), item.default && 'default', item.disabled && 'disabled'].filter(Boolean).join(', '),
    })),
    ...unlisted.map((id) => ({ value: id, label: names.of('connection', id)?.text ?? id })),
  ];
  return field.checks('connection_ids', 'Ways to sign in', options, {
    help: total_size
      ? 'With none ticked, the server uses every default connection.'
      : 'There is no connection yet. The first one that you add serves this server too.',
    others: total_size > MOST_CONNECTIONS ? 'Other connections, by ID' : undefined,
  });
}

/** A row that lists several tools becomes a row for each. */
function rowPerTool(typed: string[]): string[] {
  return typed.flatMap((left, index) => {
    if (index % 2) return [];
    const tools = splitToolRules(left);
    return (tools.length ? tools : ['']).flatMap((tool) => [tool, typed[index + 1] ?? '']);
  });
}

function toolScopesField(): field.Field {
  const rows = field.pairs(
    'gateway.tool_scopes',
    'Scopes that tools need',
    'record of lists',
    [
      ['Tool', 'add_todo'],
      ['Scopes', 'todo:write'],
    ],
    {
      help: 'delete_* covers every tool that starts with delete_. * covers all other tools, and resources and prompts. Without an entry, a valid token is enough.',
    },
  );
  return { ...rows, read: (typed, stored) => rows.read(rowPerTool(typed), stored) };
}

function gatewayFields(headerNames: string[]): field.Field[] {
  return [
    field.url('gateway.upstream_url', 'Upstream URL', {
      placeholder: 'http://localhost:8080/mcp',
      help: 'Where Postern reaches your server. Leave it empty for no gateway. A query is sealed, and then shown as ?[hidden].',
    }),
    field.code('gateway.slug', 'Path name', {
      help: 'Clients connect to /mcp/ and this. If empty, it is made from the name.',
    }),
    field.select('gateway.forward', 'Token for the upstream', [
      ['identity_token', 'A short-lived token that says who is calling'],
      ['downstream_token', 'The user’s own token from their provider'],
      ['none', 'None'],
    ]),
    field.pairs(
      'gateway.upstream_headers',
      'Fixed headers',
      'record',
      [
        ['Header', 'X-Api-Key'],
        ['Value', ''],
      ],
      {
        help: headerNames.length
          ? `Now set: ${headerNames.join(', ')}. What you enter replaces them all.`
          : 'Sent with every call. The values are sealed, and never shown again.',
      },
    ),
    ...(headerNames.length ? [field.toggle('drops_headers', 'Remove the fixed headers')] : []),
    toolScopesField(),
    field.urls('gateway.embed_origins', 'Pages that may use embed.js', { help: 'One origin a line.' }),
    field.urls('gateway.allowed_origins', 'Other pages that may call it', { help: 'One origin a line.' }),
    field.select('gateway.match_by', 'Compare a host page’s user by', [
      ['subject', 'Subject'],
      ['email', 'Verified email address'],
    ]),
    field.duration('gateway.timeout', 'Longest silence of the upstream'),
  ];
}

export async function serverSections(request: DashboardRequest, server?: Resource): Promise<Section[]> {
  const isAdvanced = !server;
  return [
    {
      fields: [
        field.text('name', 'Name', {
          isRequired: true,
          placeholder: 'Todo MCP',
          help: 'Users see it when they allow access.',
        }),
        field.serverUrl('resource_uri', 'Server URL', {
          placeholder: 'https://mcp.example.com/mcp',
          help: server?.fields.gateway
            ? 'Leave it empty: this server is behind the gateway, which gives it its URL.'
            : 'Optional, but advised: the URL that people paste into their client. MCP clients discard metadata that has none.',
        }),
        field.opposite('disable_dynamic_client_registration', 'Let clients register themselves', {
          help: 'Most MCP clients can connect in no other way. Users still sign in, and must allow each one.',
        }),
      ],
    },
    {
      title: 'Access',
      isAdvanced,
      fields: [
        field.pairs(
          'scopes',
          'Scopes',
          ['name', 'description'],
          [
            ['Scope', 'todo:read'],
            ['What users are told', 'Read your todos'],
          ],
          { splitsKeys: true },
        ),
        field.words('default_scopes', 'Default scopes', {
          help: 'What clients ask for at first. If empty, all of them.',
        }),
        await waysToSignIn(request, server?.fields.connection_ids ?? []),
        CLIENT_POLICY,
        field.toggle('enable_id_jag', 'Let organizations’ providers authorize clients (ID-JAG)', {
          help: 'MCP’s enterprise-managed authorization: their IT department decides, and users see no consent page.',
        }),
      ],
    },
    {
      title: 'Tokens',
      isAdvanced,
      fields: [
        field.duration('access_token_expiry', 'Token lifetime', {
          help: 'A server that checks offline takes a revoked token for this long.',
        }),
        field.duration('refresh_token_expiry', 'Sign out after no use for'),
        field.duration('max_grant_age', 'Sign in again after', { help: 'If empty, never.' }),
        field.select('token_issuer', 'Issuer in tokens', [
          ['resource', 'This server’s own'],
          ['root', 'Postern’s URL'],
        ]),
        field.toggle('enable_dpop', 'Let clients bind tokens to a key (DPoP)', {
          help: 'Only if your server checks their proofs, as the gateway and Postern’s SDK do.',
        }),
      ],
    },
    {
      title: 'Gateway',
      intro:
        'Postern stands in front of the server and checks every call, so the server needs no code. It then gives the server its URL, so leave “Server URL” empty.',
      isAdvanced: !server?.fields.gateway,
      fields: gatewayFields(server?.fields.gateway?.upstream_header_names ?? []),
    },
    {
      title: 'Details',
      isAdvanced: true,
      fields: [
        ...(server
          ? []
          : [field.code('id', 'ID', { help: 'It is part of the issuer’s URL. If empty, Postern makes one.' })]),
        field.text('description', 'Description'),
        field.urls('resource_aliases', 'Other URLs of this server', { help: 'One a line.' }),
        field.url('documentation_uri', 'Documentation URL'),
        field.code('logo_uri', 'Logo URL', { help: 'Its sign-in pages show this in place of your branding’s logo.' }),
        field.select('enable_cimd', 'Clients with a metadata document', [
          ['', 'Admitted while clients may register themselves'],
          ['true', 'Always admitted'],
          ['false', 'Never admitted'],
        ]),
      ],
    },
  ];
}

/** A form's changes, as the API takes them. */
export function serverPatch({ drops_headers, ...changes }: JsonObject): JsonObject {
  const gateway = { ...(drops_headers ? { upstream_headers: null } : {}), ...(changes.gateway as JsonObject) };
  const patch = { ...withPolicy(changes) };
  if (Object.keys(gateway).length) patch.gateway = (gateway as JsonObject).upstream_url === null ? null : gateway;
  // An empty list would mean that no scope is a default.
  if (Array.isArray(patch.default_scopes) && !patch.default_scopes.length) patch.default_scopes = null;
  return patch;
}

function gatewayLosses(before: Gateway | undefined, changes: JsonObject): string[] {
  const { gateway } = serverPatch(changes) as { gateway?: Partial<Gateway> | null };
  if (!before || gateway === undefined) return [];
  if (gateway === null)
    return [
      'The gateway will be removed with its fixed headers and the scopes of its tools, and its URL will stop answering.',
    ];
  const isOriginGone = before.embed_origins.some((origin) => gateway.embed_origins?.includes(origin) === false);
  return [
    ...('slug' in gateway ? ['Its URL will change, so every client must be given the new one.'] : []),
    ...(isOriginGone ? ['Every user of embed.js will have to connect again.'] : []),
    ...(storesDownstreamTokens({ gateway: before }) && gateway.forward
      ? ['The tokens that Postern holds for users will be revoked at their provider.']
      : []),
  ];
}

export function serverLosses({ gateway, resource_uri, client_policy }: ResourceFields, changes: JsonObject): string[] {
  const isStale = !gateway && ('token_issuer' in changes || (resource_uri !== undefined && 'resource_uri' in changes));
  const stale = 'A server that is running will refuse new tokens until you give it the new metadata or snippet.';
  const losses = isStale && !changes.gateway ? [stale] : gatewayLosses(gateway, changes);
  return [...losses, ...policyLosses(client_policy, changes)];
}
