import { splitList } from '../../../core/text.js';
import { management } from '../../../sdk/management.js';
import type { Api, Json } from '../connect.js';
import type { Noun } from '../entity-commands.js';
import { DESCRIPTION, list, NAME, pair, repeated } from '../flags.js';
import { printFields, printJson, printLines, status } from '../output.js';
import { addAllow, CLIENT_POLICY } from './client-policy.js';
import { flattenGateway, GATEWAY_FLAGS, nestGateway } from './gateway.js';

interface Scope {
  name: string;
  description?: string;
}

/** The id of a resource that is given by that id, by its URL or by its gateway's slug. */
export async function resourceId(given: string, api: Api): Promise<string> {
  const wanted = given.trim();
  const { resources: directory } = management(api);
  if (/^https?:/i.test(wanted)) {
    const [resource] = (await directory.list({ resource_uri: wanted })).items;
    if (!resource) throw new Error(`there is no resource with the URL ${wanted}`);
    return resource.id;
  }
  // Any other failure is left to the command's own call, which a narrower credential may be allowed.
  const isMissing = await directory.get(wanted).then(
    () => false,
    ({ status }: { status?: number }) => status === 404,
  );
  if (isMissing) for await (const { id, gateway } of directory.all()) if (gateway?.slug === wanted) return id;
  return wanted;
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
  printFields({ ...fields, ...(gateway ? flattenGateway(gateway as Json) : {}) });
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

export const resources: Noun = {
  plural: 'resources',
  singular: 'resource',
  summary:
    "the MCP servers and APIs that Postern protects; except to delete, an <id> may be the URL, or a gateway's slug",
  route: '/resources',
  sampleId: 'res_123',
  // A slug may be another resource's id, and a delete that is run twice must not take both.
  resolveId: async (given, api, command) => (command === 'delete' ? given.trim() : resourceId(given, api)),
  columns: {
    ID: (item) => item.id,
    NAME: (item) => item.name,
    URL: (item) => item.resource_uri,
    SCOPES: (item) => (item.scopes as Scope[]).map(({ name }) => name),
    STATUS: status,
  },
  flags: [
    { ...NAME, help: 'its name, which users see at consent' },
    { usage: '--url <url>', field: 'resource_uri', help: "the server's URL, as clients are given it" },
    { usage: '--scope <scope>', field: 'scopes', help: 'a scope, or name=description; repeatable', collect: scopes },
    {
      usage: '--default-scope <scope>',
      field: 'default_scopes',
      help: 'granted when none is asked for (all)',
      collect: list,
    },
    { usage: '--alias <url>', field: 'resource_aliases', help: 'another URL of the same server', collect: repeated },
    { usage: '--connection <id>', field: 'connection_ids', help: 'how its users sign in (the default)', collect: list },
    DESCRIPTION,
    { usage: '--logo-url <url>', field: 'logo_uri', help: 'a logo for the consent page' },
    { usage: '--documentation-url <url>', field: 'documentation_uri', help: 'its documentation' },
    { usage: '--access-token-expiry <seconds>', field: 'access_token_expiry', help: 'token lifetime (3600)' },
    { usage: '--refresh-token-expiry <seconds>', field: 'refresh_token_expiry', help: 'from last use (90 days)' },
    { usage: '--max-grant-age <seconds>', field: 'max_grant_age', help: 'when users must sign in again (never)' },
    { usage: '--token-issuer <issuer>', field: 'token_issuer', help: "the tokens' iss: resource or root (resource)" },
    {
      usage: '--registration',
      field: 'disable_dynamic_client_registration',
      help: 'let clients register themselves (on)',
      on: false,
    },
    {
      usage: '--cimd',
      field: 'enable_cimd',
      help: 'take client ID metadata documents (on while registration is)',
      on: true,
    },
    { usage: '--dpop', field: 'enable_dpop', help: 'let clients bind their tokens to a key (off)', on: true },
    {
      usage: '--id-jag',
      field: 'enable_id_jag',
      help: "let organizations' providers authorize clients (off)",
      on: true,
    },
    CLIENT_POLICY,
    ...GATEWAY_FLAGS,
  ],
  create: {
    examples: [
      '--name "Todo MCP" --url http://localhost:3002/ --scope todo:read --scope todo:write',
      '--name Notes --url https://notes.example.com/mcp --scope "notes:read=Read your notes"',
      '--name Notes --upstream http://localhost:8080/mcp',
    ],
    prepare: async (fields) => nestGateway(fields),
  },
  update: '--access-token-expiry 900 --no-registration',
  deleteWarning: 'its clients, consents and grants go with it',
  preparePatch: (patch, current) => nestGateway(keepDescriptions(patch, current), current.gateway as Json),
  show,
  addMore: (group) => addAllow(group, resources),
};
