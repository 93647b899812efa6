import { withScheme } from '../../../core/urls.js';
import { clientsOf, consentsOf } from '../../../management/dependents.js';
import { connectionsServing } from '../../../modules/connections/serving.js';
import { type Finding, TOOL_POLICY } from '../../../modules/doctor/findings.js';
import { isWebUrl } from '../../../modules/doctor/probe.js';
import { setupOf } from '../../../modules/doctor/setup.js';
import { accountPath, getResource } from '../../../modules/resources/resources.js';
import { sharedScopeWarnings } from '../../../modules/resources/shared-scopes.js';
import type { Resource } from '../../../sdk/types.js';
import { some } from '../confirmations.js';
import { addList, addUpkeep, find, listLink, type Noun } from '../entity-pages.js';
import { addForm } from '../forms/form.js';
import { NEW_SERVER, serverLosses, serverPatch, serverSections } from '../forms/server.js';
import { listOf, previewTable, without } from '../lists.js';
import { PLACES, pageOf } from '../names.js';
import { type DashboardRequest, type Link, withQuery } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { clientSnippets, metadataJson, serverSnippets } from '../snippets.js';
import { CLIENTS, consentsAt, EVENTS, SERVERS } from '../tables.js';
import { checkToolRules, toolRuleWarnings } from '../tool-check.js';

export const ADD_SERVER = { label: 'Add MCP server', url: '/dashboard/new/server' };

export const servers: Noun<Resource> = {
  key: 'resource',
  word: 'MCP server',
  plural: 'MCP servers',
  section: 'servers',
  source: SERVERS,
  nameOf: ({ name }) => name,
  tabs: () => ({ '/clients': 'Clients', '/consents': 'Consents', '/failures': 'Failures', '/doctor': 'Checks' }),
  async settings(request, { id }) {
    // As it is stored: the API's answer fills in what was left to follow other fields.
    const server = await getResource(request.db, id);
    return {
      sections: await serverSections(request, server),
      values: { ...NEW_SERVER, ...server.fields },
      patchOf: serverPatch,
      lossesOf: async (changes) => serverLosses(server.fields, changes),
    };
  },
  checkSaved: toolRuleWarnings,
  disabling: 'Nobody can sign in or get a token for it until you enable it again.',
  losses: async ({ db }, { id }) => [
    'Its issuer stops answering, so no client can connect or refresh a token.',
    some(await clientsOf(db, 'resource_id', id), 'client', 'will be deleted.'),
    some(await consentsOf(db, 'resource_id', id), 'consent', 'will be revoked.'),
  ],
};

const ITS_CLIENTS = without(CLIENTS, 'Belongs to');
const ITS_FAILURES = without(EVENTS, 'About');

async function showServer(request: DashboardRequest): Promise<void> {
  const { db, services } = request;
  const { item: server, home, frame } = await find(request, servers);
  const own = { resource_id: server.id };
  const { listed, sso } = await connectionsServing(db, (await getResource(db, server.id)).fields);
  await request.render('server', frame, {
    server,
    home,
    warnings: await sharedScopeWarnings(db, own),
    ways: listed.map(({ id, fields }) => ({ text: fields.name, url: pageOf('connection', id) })),
    hasSso: sso.length > 0,
    accountUrl: services.base + accountPath(server.id),
    metadata: metadataJson(server),
    metadataPath: `/.well-known/oauth-protected-resource${new URL(server.resource_uri ?? services.base).pathname.replace(/\/$/, '')}`,
    serverSnippets: serverSnippets(services.base, services.keys.alg, server),
    clientSnippets: clientSnippets(server),
    failures: await previewTable(request, ITS_FAILURES, { ...own, outcome: 'failure' }, `${home}/failures`),
    clients: await previewTable(request, ITS_CLIENTS, { used_at: server.id }, `${home}/clients`),
    consents: await previewTable(request, without(consentsAt(home), 'Server'), own, `${home}/consents`),
  });
}

async function runDoctor(request: DashboardRequest): Promise<void> {
  const { item, home, frame } = await find(request, servers);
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
  // It brings the official MCP client along, which most servers never need.
  const { examine } = await import('../../../modules/doctor/examine.js');
  const findings: Finding[] = [];
  for await (const finding of examine(url, async () => setupOf(request.services.base, request.api)))
    findings.push(finding);
  if (!findings.some(({ step }) => step === TOOL_POLICY)) findings.push(...(await checkToolRules(request, item.id)));
  const count = (status: string): number => findings.filter((finding) => finding.status === status).length;
  await request.render('doctor', frame, { home, url, findings, faults: count('failure'), cautions: count('warning') });
}

export function addServers(router: DashboardRouter): void {
  const one = `${PLACES.resource}/:id`;
  addList(router, servers, {
    intro: 'The MCP servers and APIs that Postern protects.',
    actions: [ADD_SERVER],
    searchFor: 'Name, URL or ID',
    blank: {
      title: 'No MCP server yet',
      text: 'Add one, and you get its metadata and the code that checks its tokens.',
    },
  });
  addUpkeep(router, servers);
  router.page(one, showServer);

  addForm(router, ADD_SERVER.url, async (request) => ({
    frame: { section: 'servers', title: ADD_SERVER.label, parents: [listLink(servers)] },
    sections: await serverSections(request),
    values: NEW_SERVER,
    submit: 'Save',
    cancelUrl: PLACES.resource,
    async save(changes) {
      const { resource } = await request.call<{ resource: Resource }>('POST', '/resources', serverPatch(changes));
      const warnings = await toolRuleWarnings(request, resource, changes);
      await request.done(pageOf('resource', resource.id), { message: 'The MCP server is added.', warnings });
    },
  }));

  router.page(`${one}/clients`, async (request) => {
    const { item, frame } = await find(request, servers);
    const search = request.query('search');
    const add = (label: string, kind: string): Link => ({
      label,
      url: withQuery('/dashboard/new/client', { server: item.id, kind }),
    });
    await request.render('list', frame, {
      table: await listOf(request, ITS_CLIENTS, { used_at: item.id, search }),
      search,
      searchFor: 'Name or ID',
      tools: [add('Add machine client', 'machine'), add('Add sign-in client', 'sign-in')],
      blank: {
        title: 'No clients yet',
        text: 'A client appears here when it registers itself, or when you add one. One with a metadata document appears once a user allows it.',
      },
    });
  });

  router.page(`${one}/consents`, async (request) => {
    const { item, home, frame } = await find(request, servers);
    await request.render('list', frame, {
      table: await listOf(request, without(consentsAt(`${home}/consents`), 'Server'), { resource_id: item.id }),
      blank: { title: 'No consents yet', text: 'One appears here when a user allows a client to use this server.' },
    });
  });

  router.page(`${one}/failures`, async (request) => {
    const { item, frame } = await find(request, servers);
    await request.render('list', frame, {
      table: await listOf(request, ITS_FAILURES, { resource_id: item.id, outcome: 'failure' }),
      blank: { title: 'No failures', text: 'Whatever is refused at this server appears here, with how to mend it.' },
    });
  });

  router.page(`${one}/doctor`, async (request) => {
    const { item, home, frame } = await find(request, servers);
    await request.render('doctor', frame, { home, url: item.resource_uri });
  });
  router.action(`${one}/doctor`, runDoctor);
}
