import { invalid } from '../../../core/failure.js';
import { type JsonObject, splitToolRules, withScheme } from '../../../core/index.js';
import { findUnknownScope, requiredScopesOf, withRequired } from '../../../core/required-scopes.js';
import { excerpt } from '../../../core/text.js';
import { defaultsOf } from '../../../core/validation.js';
import { resourceSchema } from '../../../modules/resources/fields.js';
import { gatewayPatchSchema } from '../../../modules/resources/gateway-fields.js';
import { resources } from '../../../modules/resources/index.js';
import type { ResourceFields } from '../../../modules/resources/resources.js';
import { choicesOf, namesOf } from '../names.js';
import type { DashboardRequest } from '../request.js';
import { connectionKind } from '../tables.js';
import { CLIENT_POLICY, withPolicy } from './client-policy.js';
import { checks, type Field, Inputs, pairs, TOGGLE } from './fields.js';
import type { Section } from './form.js';

const MAX_CONNECTIONS = 20;

/** The API's defaults, for a form to show. */
export const NEW_SERVER = { ...defaultsOf(resourceSchema), gateway: defaultsOf(gatewayPatchSchema) };

const inputs = new Inputs(resources.createFields);

const REQUIRED_SCOPES = {
  name: 'required_scopes',
  label: 'Required scopes',
  help: 'Users cannot untick these when they allow access.',
};

function markRequired(stored: ResourceFields['scopes'], typed: ResourceFields['scopes'], given?: string[]): object[] {
  const unknown = findUnknownScope(typed, given ?? []);
  if (unknown) throw invalid(REQUIRED_SCOPES.name, `has ${excerpt(unknown)}, which is not one of the scopes above`);
  return withRequired(typed, given ?? requiredScopesOf(stored));
}

async function connectionsField(request: DashboardRequest, chosen: string[]): Promise<Field> {
  const { items, total_size } = await request.api.connections.list({ page_size: MAX_CONNECTIONS });
  const unlisted = chosen.filter((id) => !items.some((item) => item.id === id));
  const references = unlisted.map((connection_id) => ({ connection_id }));
  const names = await namesOf(request, references);
  const labels = new Map(choicesOf(items));
  const deleted = unlisted.filter((id) => !names.of('connection', id)?.url);
  const options = [
    ...items.map((item) => ({
      value: item.id,
      label: labels.get(item.id) ?? item.name,
      note: [connectionKind(item), item.default && 'default', item.disabled && 'disabled'].filter(Boolean).join(', '),
    })),
    ...unlisted.map((id) => ({
      value: id,
      label: names.of('connection', id)?.text ?? id,
      note: deleted.includes(id) ? 'It no longer exists, and lets nobody in' : undefined,
    })),
  ];
  const kind = checks(options, total_size > MAX_CONNECTIONS ? 'Other connections, by ID' : undefined);
  return inputs.get('connection_ids', {
    ...kind,
    // A deleted connection stays only if nothing else is ticked, since an empty list would let the defaults in.
    read(typed) {
      const ticked = kind.read(typed) as string[];
      return ticked.every((id) => deleted.includes(id)) ? ticked : ticked.filter((id) => !deleted.includes(id));
    },
    help: total_size
      ? 'With none ticked, the server uses every default connection.'
      : 'There is no connection yet. The first one that you add serves this server too.',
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

function gatewayFields(headerNames: string[]): Field[] {
  const toolScopes = inputs.get('gateway.tool_scopes');
  const isSet = headerNames.length > 0;
  return [
    inputs.get('gateway.upstream_url', {
      help: 'Where Postern reaches your server. Leave it empty for no gateway. A query is sealed, and then shown as ?[hidden].',
    }),
    ...inputs.pick('gateway.slug', 'gateway.forward'),
    inputs.get(
      'gateway.upstream_headers',
      isSet ? { help: `Now set: ${headerNames.join(', ')}. What you enter replaces them all.` } : {},
    ),
    ...(isSet ? [{ name: 'drops_headers', label: 'Remove the fixed headers', ...TOGGLE }] : []),
    { ...toolScopes, read: (typed, stored) => toolScopes.read(rowPerTool(typed), stored) },
    inputs.get('gateway.blocked_tools', { read: ([typed = '']) => splitToolRules(typed) }),
    ...inputs.pick('gateway.embed_origins', 'gateway.allowed_origins', 'gateway.match_by', 'gateway.timeout'),
  ];
}

export async function serverSections(request: DashboardRequest, server?: ResourceFields): Promise<Section[]> {
  const isAdvanced = !server;
  const url = inputs.get('resource_uri', {
    // MCP clients and Python's servers add the slash to a bare origin, and a token's audience must match exactly.
    read: ([typed = '']) => withScheme(typed.trim()).replace(/^https?:\/\/[^/?#\s]+$/i, '$&/') || null,
    ...(server?.gateway && { help: 'Leave it empty: this server is behind the gateway, which gives it its URL.' }),
  });
  return [
    { fields: [inputs.get('name'), url, inputs.get('disable_dynamic_client_registration')] },
    {
      title: 'Access',
      isAdvanced,
      fields: [
        inputs.get('scopes', pairs(inputs.get('scopes'), ['name', 'description'], true)),
        inputs.get('default_scopes'),
        inputs.get('default_scopes', REQUIRED_SCOPES),
        inputs.get('role_scopes'),
        await connectionsField(request, server?.connection_ids ?? []),
        CLIENT_POLICY,
        inputs.get('enable_id_jag'),
      ],
    },
    {
      title: 'Tokens',
      isAdvanced,
      fields: inputs.pick(
        'access_token_expiry',
        'refresh_token_expiry',
        'max_grant_age',
        'token_issuer',
        'enable_dpop',
      ),
    },
    {
      title: 'Gateway',
      intro:
        'Postern stands in front of the server and checks every call, so the server needs no code. It then gives the server its URL, so leave “Server URL” empty.',
      isAdvanced: !server?.gateway,
      fields: gatewayFields(server?.gateway?.upstream_header_names ?? []),
    },
    {
      title: 'Details',
      isAdvanced: true,
      fields: inputs.pick(
        ...(server ? [] : ['id']),
        'description',
        'resource_aliases',
        'documentation_uri',
        'logo_uri',
        'enable_cimd',
      ),
    },
  ];
}

/** A form's changes, as the API takes them. */
export function serverPatch(
  { drops_headers, required_scopes, ...changes }: JsonObject,
  stored: ResourceFields['scopes'] = [],
): JsonObject {
  const gateway = { ...(drops_headers ? { upstream_headers: null } : {}), ...(changes.gateway as JsonObject) };
  const patch = { ...withPolicy(changes) };
  if (Object.keys(gateway).length) patch.gateway = (gateway as JsonObject).upstream_url === null ? null : gateway;
  if (patch.scopes || required_scopes)
    patch.scopes = markRequired(
      stored,
      (patch.scopes ?? stored) as typeof stored,
      required_scopes as string[] | undefined,
    );
  // An empty list would mean that no scope is a default.
  if (Array.isArray(patch.default_scopes) && !patch.default_scopes.length) patch.default_scopes = null;
  return patch;
}
