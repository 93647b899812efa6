import { waysIn } from '../../directory/connections/serving.js';
import { clientsOf, consentsOf } from '../../directory/dependents.js';
import { accountPath, getResource } from '../../directory/resources.js';
import { sharedScopeWarnings } from '../../directory/shared-scopes.js';
import { type Finding, TOOL_POLICY } from '../../doctor/findings.js';
import { isWebUrl } from '../../doctor/probe.js';
import { registryOf } from '../../doctor/registry.js';
import { withScheme } from '../../http/urls.js';
import type { Resource } from '../../sdk/types.js';
import type { Door } from '../door.js';
import { addForm } from '../forms/form.js';
import { NEW_SERVER, serverLosses, serverPatch, serverSections } from '../forms/server.js';
import { glanceAt, listOf, without } from '../lists.js';
import { PLACES, pageOf } from '../names.js';
import { addList, addUpkeep, find, listLink, type Noun } from '../nouns.js';
import { some } from '../questions.js';
import { clientSnippets, metadataJson, serverSnippets } from '../snippets.js';
import { CLIENTS, consentsAt, EVENTS, SERVERS } from '../tables.js';
import { checkToolRules, toolRuleWarnings } from '../tool-check.js';
import { type Link, type Visit, withQuery } from '../visit.js';

export const ADD_SERVER = { label: 'Add MCP server', url: '/dashboard/new/server' };

export const servers: Noun<Resource> = {
  key: 'resource',
  word: 'MCP server',
  plural: 'MCP servers',
  section: 'servers',
  source: SERVERS,
  nameOf: ({ name }) => name,
  tabs: () => ({ '/clients': 'Clients', '/consents': 'Consents', '/failures': 'Failures', '/doctor': 'Checks' }),
  async settings(visit, { id }) {
    // As it is stored: the API's answer fills in what was left to follow other fields.
    const server = await getResource(visit.db, id);
    return {
      sections: await serverSections(visit, server),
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

async function showServer(visit: Visit): Promise<void> {
  const { db, services } = visit;
  const { item: server, home, frame } = await find(visit, servers);
  const own = { resource_id: server.id };
  const { listed, sso } = await waysIn(db, (await getResource(db, server.id)).fields);
  await visit.render('server', frame, {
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
    failures: await glanceAt(visit, ITS_FAILURES, { ...own, outcome: 'failure' }, `${home}/failures`),
    clients: await glanceAt(visit, ITS_CLIENTS, { used_at: server.id }, `${home}/clients`),
    consents: await glanceAt(visit, without(consentsAt(home), 'Server'), own, `${home}/consents`),
  });
}

async function runDoctor(visit: Visit): Promise<void> {
  const { item, home, frame } = await find(visit, servers);
  const typed = visit.form.get('url') ?? '';
  const url = withScheme(typed.trim());
  if (!isWebUrl(url)) {
    visit.ctx.status = 400;
    return visit.render('doctor', frame, {
      home,
      url: typed,
      problem: 'Enter the URL that clients are given, such as http://localhost:3002/mcp.',
    });
  }
  // It brings the official MCP client along, which most servers never need.
  const { examine } = await import('../../doctor/examine.js');
  const findings: Finding[] = [];
  for await (const finding of examine(url, async () => registryOf(visit.services.base, visit.api)))
    findings.push(finding);
  if (!findings.some(({ step }) => step === TOOL_POLICY)) findings.push(...(await checkToolRules(visit, item.id)));
  const count = (status: string): number => findings.filter((finding) => finding.status === status).length;
  await visit.render('doctor', frame, { home, url, findings, faults: count('failure'), cautions: count('warning') });
}

export function addServers(door: Door): void {
  const one = `${PLACES.resource}/:id`;
  addList(door, servers, {
    intro: 'The MCP servers and APIs that Postern protects.',
    actions: [ADD_SERVER],
    searchFor: 'Name, URL or ID',
    blank: {
      title: 'No MCP server yet',
      text: 'Add one, and you get its metadata and the code that checks its tokens.',
    },
  });
  addUpkeep(door, servers);
  door.page(one, showServer);

  addForm(door, ADD_SERVER.url, async (visit) => ({
    frame: { section: 'servers', title: ADD_SERVER.label, parents: [listLink(servers)] },
    sections: await serverSections(visit),
    values: NEW_SERVER,
    submit: 'Save',
    cancelUrl: PLACES.resource,
    async save(changes) {
      const { resource } = await visit.call<{ resource: Resource }>('POST', '/resources', serverPatch(changes));
      const warnings = await toolRuleWarnings(visit, resource, changes);
      await visit.done(pageOf('resource', resource.id), { message: 'The MCP server is added.', warnings });
    },
  }));

  door.page(`${one}/clients`, async (visit) => {
    const { item, frame } = await find(visit, servers);
    const search = visit.query('search');
    const add = (label: string, kind: string): Link => ({
      label,
      url: withQuery('/dashboard/new/client', { server: item.id, kind }),
    });
    await visit.render('list', frame, {
      table: await listOf(visit, ITS_CLIENTS, { used_at: item.id, search }),
      search,
      searchFor: 'Name or ID',
      tools: [add('Add machine client', 'machine'), add('Add sign-in client', 'sign-in')],
      blank: {
        title: 'No clients yet',
        text: 'A client appears here when it registers itself, or when you add one. One with a metadata document appears once a user allows it.',
      },
    });
  });

  door.page(`${one}/consents`, async (visit) => {
    const { item, home, frame } = await find(visit, servers);
    await visit.render('list', frame, {
      table: await listOf(visit, without(consentsAt(`${home}/consents`), 'Server'), { resource_id: item.id }),
      blank: { title: 'No consents yet', text: 'One appears here when a user allows a client to use this server.' },
    });
  });

  door.page(`${one}/failures`, async (visit) => {
    const { item, frame } = await find(visit, servers);
    await visit.render('list', frame, {
      table: await listOf(visit, ITS_FAILURES, { resource_id: item.id, outcome: 'failure' }),
      blank: { title: 'No failures', text: 'Whatever is refused at this server appears here, with how to mend it.' },
    });
  });

  door.page(`${one}/doctor`, async (visit) => {
    const { item, home, frame } = await find(visit, servers);
    await visit.render('doctor', frame, { home, url: item.resource_uri });
  });
  door.action(`${one}/doctor`, runDoctor);
}
