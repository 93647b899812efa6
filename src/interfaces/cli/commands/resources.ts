import { splitList } from '../../../core/index.js';
import type { Json } from '../connect.js';
import type { Customization } from '../entity-commands.js';
import { pair } from '../flags.js';
import { printFields, printJson, printLines } from '../output.js';
import { addAllow, CLIENT_POLICY } from './client-policy.js';
import { FORGET_TOOL, GATEWAY_FLAGS, keepToolScopes } from './gateway.js';

interface Scope {
  name: string;
  description?: string;
}

function scopes(text: string, earlier: Scope[] = []): Scope[] {
  if (!text.includes('=')) return [...earlier, ...splitList(text).map((name) => ({ name }))];
  const [name, description] = pair(text, 'name=description');
  return [...earlier, { name, description }];
}

/** A scope that is named again without a description keeps the one it has. */
function keepDescriptions(patch: Json, current: Json): Json {
  if (!patch.scopes) return patch;
  const before = current.scopes as Scope[];
  return {
    ...patch,
    scopes: (patch.scopes as Scope[]).map((scope) => ({ ...before.find(({ name }) => name === scope.name), ...scope })),
  };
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
    client_policy: CLIENT_POLICY,
    enable_cimd: { help: 'Accept client ID metadata documents. Default: on while registration is on' },
    ...GATEWAY_FLAGS,
  },
  updateFlags: [FORGET_TOOL],
  createExamples: [
    '--name "Todo MCP" --url http://localhost:3002/ --scope todo:read --scope todo:write',
    '--name Notes --url https://notes.example.com/mcp --scope "notes:read=Read your notes"',
    '--name Notes --upstream http://localhost:8080/mcp',
  ],
  updateExample: '--access-token-expiry 900 --no-registration',
  preparePatch: (patch, current) => ({
    ...keepDescriptions(patch, current),
    gateway: patch.gateway && keepToolScopes(patch.gateway as Json, current.gateway as Json),
  }),
  show,
  addMore: addAllow,
};
