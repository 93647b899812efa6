import { isJsonObject, withQuery, withScheme } from '../../../core/index.js';
import { requiredScopesOf } from '../../../core/required-scopes.js';
import { type Finding, TOOL_POLICY } from '../../../modules/doctor/findings.js';
import { checkToolRules } from '../../../modules/doctor/index.js';
import { isWebUrl } from '../../../modules/doctor/probe.js';
import { setupOf } from '../../../modules/doctor/setup.js';
import { listLoginMethods, resources } from '../../../modules/resources/index.js';
import { accountPath, type ResourceFields } from '../../../modules/resources/resources.js';
import type { Resource } from '../../../sdk/types.js';
import { countLine } from '../confirmations.js';
import { type Found, find } from '../entity-pages.js';
import { addEntityPages } from '../entity-routes.js';
import { NEW_SERVER, serverPatch, serverSections } from '../forms/server.js';
import { type Columns, previewTable, tableOf, withoutColumns } from '../lists.js';
import { LIST_PATHS, pageOf } from '../names.js';
import { definePages } from '../plain-pages.js';
import type { DashboardRequest, Link } from '../request.js';
import type { DashboardRouter, Handler } from '../router.js';
import { clientSnippets, metadataJson, serverSnippets } from '../snippets.js';
import { CLIENTS, consentsAt, EVENTS, statusCell } from '../tables.js';

export const ADD_SERVER = { label: 'Add MCP server', url: '/dashboard/new/server' };

const SERVER_CLIENTS = withoutColumns(CLIENTS, 'Belongs to');
const SERVER_FAILURES = withoutColumns(EVENTS, 'About');

const ROLES: Columns<[string, string[]]> = {
  'Role or group': ([role]) => ({ code: role }),
  'May get': ([, scopes]) => (scopes.length ? { chips: scopes } : { note: 'No scope' }),
};

const TOOL_RULES: Columns<[rule: string, scopes: string[]]> = {
  Tool: ([rule]) => (rule === '*' ? 'Every other tool' : rule),
  'Needs the scopes': ([, scopes]) => ({ note: scopes.join(', ') || 'None' }),
};

const addClient = (label: string, server: string, kind: string): Link => ({
  label,
  url: withQuery('/dashboard/new/client', { server, kind }),
});

export const serverPages = definePages<Resource>(resources, {
  singular: 'MCP server',
  heading: 'MCP servers',
  section: 'servers',
  columns: {
    Name: ({ id, name, resource_uri, gateway }) => ({
      text: name,
      url: pageOf('resource', id),
      code: resource_uri,
      badges: gateway ? [['plain', 'Gateway']] : resource_uri ? [] : [['caution', 'No URL']],
    }),
    Scopes: ({ scopes }) => ({ chips: scopes.map(({ name }) => name) }),
    Registration: (server) => (server.disable_dynamic_client_registration ? 'Off' : 'On'),
    Status: statusCell,
  },
  list: {
    searchFor: 'Name, URL or ID',
    empty: {
      title: 'No MCP server yet',
      text: 'Add one, and you get its metadata and the code that checks its tokens.',
    },
  },
  add: ADD_SERVER,
  view: 'server',
  details: detailsOf,
  tabs: {
    clients: {
      label: 'Clients',
      list: ({ item: { id } }) => ({
        source: SERVER_CLIENTS,
        filter: { used_at: id },
        searchFor: 'Name or ID',
        buttons: [addClient('Add machine client', id, 'machine'), addClient('Add sign-in client', id, 'sign-in')],
        empty: {
          title: 'No clients yet',
          text: 'A client appears here when it registers itself, or when you add one. One with a metadata document appears once a user allows it.',
        },
      }),
    },
    consents: {
      label: 'Consents',
      list: ({ item, home }) => ({
        source: withoutColumns(consentsAt(`${home}/consents`), 'Server'),
        filter: { resource_id: item.id },
        empty: { title: 'No consents yet', text: 'One appears here when a user allows a client to use this server.' },
      }),
    },
    failures: {
      label: 'Failures',
      list: ({ item }) => ({
        source: SERVER_FAILURES,
        filter: { resource_id: item.id, outcome: 'failure' },
        empty: { title: 'No failures', text: 'Whatever is refused at this server appears here, with how to fix it.' },
      }),
    },
    doctor: { label: 'Checks' },
  },
  async form(request, _, values) {
    // Use the stored values, because the API's response fills in defaults that derive from other fields.
    const stored = values as ResourceFields;
    return {
      sections: await serverSections(request, stored),
      values: { ...NEW_SERVER, ...stored, required_scopes: requiredScopesOf(stored.scopes) },
      patchOf: (changes) => serverPatch(changes, stored.scopes),
    };
  },
  newForm: async (request) => ({ sections: await serverSections(request), values: NEW_SERVER, patchOf: serverPatch }),
  async afterSave(request, { resource }, { gateway }) {
    const findings =
      isJsonObject(gateway) && (gateway.tool_scopes || gateway.blocked_tools)
        ? await toolFindings(request, resource as Resource)
        : [];
    return { warnings: findings.flatMap(({ status, detail }) => (status === 'warning' ? detail : [])) };
  },
  disableEffect: 'Nobody can sign in or get a token for it until you enable it again.',
  deleteEffects: (count) => [
    'Its issuer stops answering, so no client can connect or refresh a token.',
    countLine(count('client'), 'client', 'will be deleted.'),
    countLine(count('consent'), 'consent', 'will be revoked.'),
  ],
});

const toolFindings = (request: DashboardRequest, { id }: Resource): Promise<Finding[]> =>
  request.run(checkToolRules, { params: { resource_id: id } });

async function detailsOf(request: DashboardRequest, { item: server, home }: Found<Resource>): Promise<object> {
  const { services } = request;
  const own = { resource_id: server.id };
  const { listed, hasSso } = await request.run(listLoginMethods, { params: own });
  return {
    loginMethods: listed.map(({ id, name }) => ({ text: name, url: pageOf('connection', id) })),
    hasSso,
    toolRules: server.gateway && (await tableOf(request, TOOL_RULES, Object.entries(server.gateway.tool_scopes))),
    roles: server.role_scopes && (await tableOf(request, ROLES, Object.entries(server.role_scopes))),
    accountUrl: services.base + accountPath(server.id),
    metadata: metadataJson(server),
    metadataPath: `/.well-known/oauth-protected-resource${new URL(server.resource_uri ?? services.base).pathname.replace(/\/$/, '')}`,
    serverSnippets: serverSnippets(services.base, services.keys.alg, server),
    clientSnippets: clientSnippets(server),
    failures: await previewTable(request, SERVER_FAILURES, { ...own, outcome: 'failure' }, `${home}/failures`),
    clients: await previewTable(request, SERVER_CLIENTS, { used_at: server.id }, `${home}/clients`),
    consents: await previewTable(request, withoutColumns(consentsAt(home), 'Server'), own, `${home}/consents`),
  };
}

async function runDoctor(request: DashboardRequest): Promise<void> {
  const { item, home, frame } = await find(request, serverPages);
  const typed = request.form.get('url') ?? '';
  const url = withScheme(typed.trim());
  if (!isWebUrl(url)) {
    request.ctx.status = 400;
    return request.render('doctor', frame, {
      home,
      url: typed,
      problem: 'Enter the URL that clients are given, such as http://localhost:3002/mcp.',
    });
  }
  // The checks send requests from Postern's own computer. This call refuses a role that may not, so it comes first.
  const ofTools = await toolFindings(request, item);
  // Imported here because it loads the official MCP client, which most servers never need.
  const { runChecks } = await import('../../../modules/doctor/run-checks.js');
  const findings: Finding[] = [];
  for await (const finding of runChecks(url, async () => setupOf(request.services.base, request.call.bind(request))))
    findings.push(finding);
  if (!findings.some(({ step }) => step === TOOL_POLICY)) findings.push(...ofTools);
  const count = (status: string): number => findings.filter((finding) => finding.status === status).length;
  await request.render('doctor', frame, { home, url, findings, faults: count('failure'), cautions: count('warning') });
}

export function addServers(router: DashboardRouter): void {
  const one = `${LIST_PATHS.resource}/:id`;
  addEntityPages(router, serverPages);

  const showDoctor: Handler = async (request) => {
    const { item, home, frame } = await find(request, serverPages);
    await request.render('doctor', frame, { home, url: item.resource_uri });
  };
  router.page(`${one}/doctor`, showDoctor, checkToolRules);
  router.action(`${one}/doctor`, checkToolRules, runDoctor);
}
