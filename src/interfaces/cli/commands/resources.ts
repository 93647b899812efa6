import { splitList } from '../../../core/index.js';
import { findUnknownScope, withRequired } from '../../../core/required-scopes.js';
import type { Json } from '../connect.js';
import type { Customization } from '../entity-commands.js';
import { type Flag, list, pair, ROLE_SCOPES } from '../flags.js';
import { printFields, printJson, printLines } from '../output.js';
import { UsageError } from '../usage.js';
import { addAllow, CLIENT_POLICY } from './client-policy.js';
import { FORGET_TOOL, GATEWAY_FLAGS, keepToolScopes } from './gateway.js';

interface Scope {
  name: string;
  description?: string;
  required?: boolean;
}

function scopes(text: string, earlier: Scope[] = []): Scope[] {
  if (!text.includes('=')) return [...earlier, ...splitList(text).map((name) => ({ name }))];
  const [name, description] = pair(text, 'name=description');
  return [...earlier, { name, description }];
}

/** A scope that is named again without a description keeps the one it has, and stays required. */
function keepDescriptions(patch: Json, current: Json): Json {
  if (!patch.scopes) return patch;
  const before = current.scopes as Scope[];
  return {
    ...patch,
    scopes: (patch.scopes as Scope[]).map((scope) => ({ ...before.find(({ name }) => name === scope.name), ...scope })),
  };
}

const REQUIRED_SCOPE: Flag = {
  usage: '--required-scope <scope>',
  field: 'required_scopes',
  help: 'A scope that users cannot untick on the consent page. Repeatable. Pass "" for none',
  collect: list,
};

function markRequired({ required_scopes, ...fields }: Json, stored: unknown = []): Json {
  if (!required_scopes) return fields;
  const [scopes, required] = [(fields.scopes ?? stored) as Scope[], required_scopes as string[]];
  const unknown = findUnknownScope(scopes, required);
  if (unknown) throw new UsageError(`--required-scope has ${unknown}, which is not one of the resource's scopes`);
  return { ...fields, scopes: withRequired(scopes, required) };
}

function show({ protected_metadata, gateway, ...fields }: Json): void {
  const members = Object.entries(gateway ?? {}).map(([name, value]) => [`gateway.${name}`, value]);
  printFields({ ...fields, ...Object.fromEntries(members) });
  if (gateway) {
    printLines(
      '',
      'Give MCP clients this URL, and let nothing but Postern reach the upstream:',
      '',
      `  ${fields.resource_uri}`,
    );
    if (Object.keys((gateway as Json).tool_scopes ?? {}).some((rule) => rule !== '*'))
      printLines('', `Check that each tool rule matches a tool: postern doctor ${fields.resource_uri} --login`);
    return;
  }
  printLines('', 'Protected-resource metadata, for your MCP server to serve:', '');
  printJson(protected_metadata);
  if (fields.resource_uri) return;
  console.error(
    '\nWarning: this resource has no URL, and MCP clients discard metadata without one. ' +
      "Set it with --url, or serve the metadata through Postern's SDK, which fills in the server's own.",
  );
}

export const resources: Customization = {
  idNote: "except to delete, an <id> may be the URL, or a gateway's slug",
  // A slug may equal another resource's id, so running a delete twice could delete both resources.
  deletesById: true,
  columns: { SCOPES: (item) => (item.scopes as Scope[]).map(({ name }) => name) },
  flags: {
    scopes: { usage: '--scope <scope>', help: 'A scope, or name=description. Repeatable', collect: scopes },
    role_scopes: ROLE_SCOPES,
    client_policy: CLIENT_POLICY,
    enable_cimd: { help: 'Accept client ID metadata documents. Default: on while registration is on' },
    ...GATEWAY_FLAGS,
  },
  moreFlags: [REQUIRED_SCOPE],
  updateFlags: [FORGET_TOOL],
  prepare: async (fields) => markRequired(fields),
  createExamples: [
    '--name "Todo MCP" --url http://localhost:3002/ --scope todo:read --scope todo:write',
    '--name Notes --url https://notes.example.com/mcp --scope "notes:read=Read your notes"',
    '--name Notes --upstream http://localhost:8080/mcp',
  ],
  updateExample: '--access-token-expiry 900 --no-registration',
  preparePatch: (patch, current) => ({
    ...markRequired(keepDescriptions(patch, current), current.scopes),
    gateway: patch.gateway && keepToolScopes(patch.gateway as Json, current.gateway as Json),
  }),
  show,
  addMore: addAllow,
};
