import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt } from 'jose';
import { clientWith, newOrganization } from '../../support/connections.js';
import { signInOperator } from '../../support/dashboard.js';
import { USER } from '../../support/flow.js';
import { send } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { unique } from '../../support/postern.js';
import { samlPeer } from '../../support/saml-peer.js';
import { SECRET, signInVia, standIn } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const operator = await signInOperator(postern);

const idOf = ({ path, words }) => /\/([a-z\d]+_\w+)$/.exec(path)?.[1] ?? assert.fail(words);
const get = async (route) => Object.values(await postern.must('GET', route))[0];
const secretIn = ({ words }) => /postern_sk_\w{43}/.exec(words)?.[0];
const pick = (object, expected) => Object.fromEntries(Object.keys(expected).map((name) => [name, object[name]]));
const assertHas = (object, expected) => assert.deepEqual(pick(object, expected), expected);

test('"Add MCP server" takes its settings as people type them, and shows the metadata and snippets', async () => {
  const { connection } = await postern.resource();
  const page = await operator.submit('/dashboard/new/server', 'Save', {
    name: ' Émile’s "Todos" ',
    resource_uri: " localhost:3002/mcp?a='b' ",
    disable_dynamic_client_registration: [],
    scopes: ['todo:read', 'Read your todos', '', '', ' todo:write ', ''],
    default_scopes: 'todo:read, ',
    access_token_expiry: ['1,5', '3600'],
    resource_aliases: 'a.example.com\r\n\r\nhttps://b.example.com/\r\n',
    connection_ids: connection.id,
  });
  const server = await get(`/resources/${idOf(page)}`);
  assertHas(server, {
    name: 'Émile’s "Todos"',
    resource_uri: "http://localhost:3002/mcp?a='b'",
    disable_dynamic_client_registration: true,
    scopes: [
      { name: 'todo:read', description: 'Read your todos' },
      { name: 'todo:write', description: '' },
    ],
    default_scopes: ['todo:read'],
    access_token_expiry: 5400,
    resource_aliases: ['https://a.example.com', 'https://b.example.com/'],
    connection_ids: [connection.id],
    gateway: undefined,
  });

  for (const { snippets } of [page, await operator.open(page.path)]) {
    const url = server.resource_uri;
    assert.deepEqual(JSON.parse(snippets['the metadata']), server.protected_metadata);
    assert.deepEqual(JSON.parse(snippets['Cursor snippet']), { mcpServers: { 'emile-s-todos': { url } } });
    assert.deepEqual(JSON.parse(snippets['VS Code snippet']), { servers: { 'emile-s-todos': { type: 'http', url } } });
    assert.equal(
      snippets['Claude Code snippet'],
      `claude mcp add --transport http emile-s-todos 'http://localhost:3002/mcp?a='\\''b'\\'''`,
    );
    for (const part of [
      `issuer="${server.issuer}"`,
      `audience="${url}"`,
      'FastMCP("Émile’s \\"Todos\\""',
      'port=3002, path="/mcp"',
    ])
      assert.ok(snippets['FastMCP snippet'].includes(part), part);
  }
});

test('a server with no URL is saved with a warning, and one behind the gateway can leave it again', async () => {
  assert.match((await operator.submit('/dashboard/new/server', 'Save', { name: 'Bare' })).words, /has no URL/);
  const page = await operator.submit('/dashboard/new/server', 'Save', {
    name: 'Notes',
    scopes: ['write', ''],
    'gateway.upstream_url': 'localhost:9/mcp',
    'gateway.upstream_headers': ['X-Key', 'the-hidden-key'],
    'gateway.tool_scopes': ['add', 'write', '*', ''],
  });
  const gateway = async () => (await get(`/resources/${idOf(page)}`)).gateway;
  const save = (typed) => operator.submit(`${page.path}/settings`, 'Save changes', typed);
  assert.ok(page.snippets['Claude Code snippet'].endsWith(`${postern.url}/mcp/notes`));
  assert.doesNotMatch((await operator.open(`${page.path}/settings`)).text, /the-hidden-key/);

  await save({ 'gateway.timeout': ['5', '60'] });
  assertHas(await gateway(), {
    timeout: 300,
    upstream_header_names: ['X-Key'],
    tool_scopes: { add: ['write'], '*': [] },
  });
  await save({ drops_headers: 'on' });
  assertHas(await gateway(), { upstream_header_names: [] });
  const question = await save({ 'gateway.upstream_url': '', resource_uri: 'https://notes.example.com/' });
  assert.ok(await gateway());
  await operator.submit(question, 'Save anyway');
  assert.equal(await gateway(), undefined);
});

test('a form with mistakes comes back with all that was typed, and each message beside its field', async () => {
  const taken = await postern.resource();
  const before = await postern.count('resources');
  for (const [typed, problems] of [
    [
      { name: '', resource_uri: 'not a URL' },
      { name: /^This is required\.$/, resource_uri: /^This must be a full URL/ },
    ],
    [{ scopes: ['a', '', 'b c', '"<>\''] }, { scopes: /give each a row of its own/ }],
    [{ scopes: ['a', '', 'é', ''] }, { scopes: /^Entry 2 must be one scope/ }],
    [{ scopes: ['', 'No name'] }, { scopes: /nothing under “Scope”/ }],
    [{ access_token_expiry: ['soon', '60'] }, { access_token_expiry: /^This must be a number\.$/ }],
    [{ access_token_expiry: ['31', '86400'] }, { access_token_expiry: /^This must be at most 30 days\.$/ }],
    [{ resource_uri: taken.resource_uri }, { resource_uri: /already belongs to the server “Todo MCP”/ }],
    [{ id: taken.id }, { id: /already in use; choose another/ }],
    [{ 'gateway.slug': 'only' }, { 'gateway.upstream_url': /is required/ }],
    [
      { 'gateway.upstream_url': 'http://localhost:9', 'gateway.tool_scopes': ['a', '', 'a', ''] },
      { 'gateway.tool_scopes': /has a twice/ },
    ],
  ]) {
    const all = {
      name: 'Kept',
      description: '</textarea>"',
      enable_dpop: 'on',
      token_issuer: 'root',
      resource_aliases: '\nhttps://x.example/',
      ...typed,
    };
    const page = await operator.submit('/dashboard/new/server', 'Save', all);
    assert.ok([400, 409].includes(page.status));
    for (const [name, message] of Object.entries(problems)) assert.match(page.problemAt(name) ?? page.words, message);
    const { fields } = page.form('Save');
    for (const [name, value] of Object.entries(all))
      assert.deepEqual(fields[name].slice(0, [value].flat().length), [value].flat(), name);
    assert.equal(page.all('details')[0].hasAttribute('open'), !problems.resource_uri);
  }
  assert.equal(await postern.count('resources'), before);
});

test('saving changes only what was edited, also after a refusal, and the event names its author', async () => {
  const server = await postern.resource({ description: 'Two\nlines' });
  const stale = await operator.open(`/dashboard/servers/${server.id}/settings`);
  await postern.must('PATCH', `/resources/${server.id}`, { disable_dynamic_client_registration: true });
  const refused = await operator.submit(stale, 'Save changes', { name: 'Renamed', logo_uri: 'nonsense' });
  await operator.submit(refused, 'Save changes', { logo_uri: '' });

  const { connection: _, update_time: __, ...expected } = server;
  assertHas(await get(`/resources/${server.id}`), {
    ...expected,
    name: 'Renamed',
    disable_dynamic_client_registration: true,
    enable_cimd: false,
  });
  const { operator: owner } = await postern.must('POST', '/operators:link');
  assertHas((await postern.events({ resource_id: server.id })).at(-1), {
    message: 'Update resource: name',
    actor_id: owner.id,
    address: '127.0.0.1',
  });
});

test('a bridge requires the verifier, and its page has the snippet, a credential and a test sign-in', async () => {
  const page = await operator.submit('/dashboard/new/connection/bridge', 'Save', {
    login_url: 'app.example.com/login',
  });
  const connection = await get(`/connections/${idOf(page)}`);
  assertHas(connection, { require_verifier: true, login_url: 'https://app.example.com/login' });
  assert.ok(
    page.words.includes(connection.callback_url) &&
      page.snippets['Node.js snippet'].includes(`connectionId: "${connection.id}"`),
  );

  const { words } = await operator.submit(page, 'Make a credential');
  const token = await postern.tokenOf({ client_id: /cred_\w{22}/.exec(words)[0], client_secret: secretIn({ words }) });
  assert.equal(decodeJwt(token).scope, 'postern:bridge');
  assert.equal((await get(`/credentials/${decodeJwt(token).client_id}`)).connection_id, connection.id);
  const { location } = await operator.submit(page, 'Test sign-in');
  const route = `/connections/${connection.id}/auth-requests/${location.searchParams.get('login_request_id')}/user`;
  assert.match(
    (await operator.open((await postern.api('POST', route, USER, token)).body.redirect_to)).words,
    /Our login works/,
  );

  const choose = (require_verifier) => operator.submit(`${page.path}/settings`, 'Save changes', { require_verifier });
  assert.match((await choose('false')).words, /verifier is not required/);
  assert.match((await choose('')).words, /Required, except in local development/);
  assert.equal((await get(`/connections/${connection.id}`)).require_verifier, undefined);
});

test("a provider's callback URL is known before saving, outlives a mistake, and its secret is never shown", async (t) => {
  const { issuer } = await standIn(t);
  const form = await operator.open('/dashboard/new/connection/oidc');
  const refused = await operator.submit(form, 'Save', {
    name: 'SSO',
    issuer: `${postern.url}/nothing`,
    client_id: 'postern',
    client_secret: SECRET,
  });
  assert.match(refused.problemAt('issuer'), /does not work/);
  const page = await operator.submit(refused, 'Save', { issuer });
  const connection = await get(`/connections/${idOf(page)}`);
  for (const { words } of [form, refused, page]) assert.ok(words.includes(connection.callback_url));
  assert.equal(connection.default, false);
  assert.equal(page.words.match(/Anyone with an account/g).length, 1);

  const settings = await operator.open(`${page.path}/settings`);
  assert.ok(!settings.text.includes(SECRET));
  await operator.submit(settings, 'Save changes', { allowed_domains: '@Example.com', role_scopes: ['editor', 'a b'] });
  assertHas(await get(`/connections/${connection.id}`), {
    allowed_domains: ['example.com'],
    role_scopes: { editor: ['a', 'b'] },
  });
  const { location } = await operator.submit(page, 'Test sign-in');
  assert.equal((await operator.open((await send(location)).location)).reason, 'no_scope_allowed');
});

test("an organization's machine client is made, edited and rotated, and each secret is shown once", async () => {
  const organization = await operator.submit('/dashboard/new/organization', 'Save', {
    display_name: 'Acme',
    external_id: unique('acme'),
  });
  const page = await operator.submit(organization.link('Add machine client'), 'Save', {
    name: 'Deployer',
    scopes: 'deploy:read deploy:run',
    audience: 'api.example.com',
    custom_claims: ['environment', 'production', 'motto', 'two\r\nlines'],
  });
  const first = { client_id: idOf(page), client_secret: secretIn(page) };
  const claims = async (credential) => decodeJwt(await postern.tokenOf(credential));
  assertHas(await claims(first), {
    oid: idOf(organization),
    aud: ['api.example.com'],
    scope: 'deploy:read deploy:run',
    motto: 'two\nlines',
  });
  const again = await operator.open(page.path);
  assert.deepEqual(
    [secretIn(again), again.rows[0].match(/just now/g).length, page.rows[0].match(/just now/g).length],
    [undefined, 2, 1],
  );

  const settings = await operator.open(`${page.path}/settings`);
  assert.match(
    (await operator.submit(settings, 'Save changes', { custom_claims: ['sub', 'x'] })).problemAt('custom_claims'),
    /reserved/,
  );
  await operator.submit(settings, 'Save changes', {
    custom_claims: settings.form('Save changes').fields.custom_claims.with(1, 'staging'),
  });
  const rotated = await operator.submit(again, 'Rotate secret');
  const second = { ...first, client_secret: secretIn(rotated) };
  for (const each of [first, second])
    assert.deepEqual((await claims(each)).custom_claims, { environment: 'staging', motto: 'two\nlines' });

  const old = rotated
    .all('a')
    .filter((link) => link.textContent === 'Delete')
    .at(-1)
    .getAttribute('href');
  await operator.submit(old, 'Delete secret');
  assert.deepEqual(
    [(await postern.requestToken(first)).status, (await postern.requestToken(second)).status],
    [401, 200],
  );
  assert.ok(
    !JSON.stringify([await postern.db.selectFrom('operator_sessions').selectAll().execute(), postern.logs]).includes(
      'postern_sk_',
    ),
  );
});

test("a server's own clients, a domain, a password user and a credential can be added", async () => {
  const server = await postern.resource();
  const tab = await operator.open(`/dashboard/servers/${server.id}/clients`);
  const machine = await operator.submit(tab.link('Add machine client'), 'Save', { name: 'Agent', scopes: 'todo:read' });
  assertHas(await get(`/clients/${idOf(machine)}`), { scopes: ['todo:read'], redirect_uris: undefined });
  const refused = await operator.submit(tab.link('Add sign-in client'), 'Save', { name: 'App', public: 'on' });
  const app = await operator.submit(refused, 'Save', { redirect_uris: 'http://localhost/callback' });
  assertHas(await get(`/clients/${idOf(app)}`), { public: true, redirect_uris: ['http://localhost/callback'] });

  const home = (await operator.submit('/dashboard/new/organization', 'Save', { display_name: 'Acme' })).path;
  const domains = await operator.submit(`${home}/domains/new`, 'Save', { domain: '@Acme.example' });
  assert.match(domains.rows[0], /^acme\.example/);
  assert.deepEqual((await operator.submit(domains.link('Remove'), 'Remove domain')).rows, []);

  await operator.submit('/dashboard/new/connection/password', 'Save');
  const user = await operator.submit('/dashboard/new/user', 'Save', { email: 'guest@example.com', roles: 'a b\nc' });
  assert.deepEqual((await get(`/users/${idOf(user)}`)).roles, ['a b', 'c']);
  assert.equal((await send(/http\S+token=\w{43}/.exec(user.words)[0])).status, 200);

  const credential = await operator.submit('/dashboard/new/credential', 'Save', {
    name: 'Reader',
    scopes: 'postern:read',
  });
  assert.equal(
    decodeJwt(await postern.tokenOf({ client_id: idOf(credential), client_secret: secretIn(credential) })).scope,
    'postern:read',
  );
  assert.ok((await operator.open('/dashboard/settings')).words.includes(postern.url));
});

test('a delete says what goes with it, and deletes nothing until it is confirmed', async () => {
  for (const [place, route, pickId, button, said] of [
    [
      'servers',
      'resources',
      ({ resource_id }) => resource_id,
      'Delete MCP server',
      /1 client will be deleted.*2 consents will be revoked/,
    ],
    [
      'connections',
      'connections',
      (_, client) => client.resource.connection.id,
      'Delete connection',
      /2 users will be deleted.*2 consents/,
    ],
    [
      'organizations',
      'organizations',
      ({ organization_id }) => organization_id,
      'Delete organization',
      /2 consents given in it/,
    ],
    ['clients', 'clients', ({ client_id }) => client_id, 'Delete client', /2 consents will be revoked.*can come back/],
    ['users', 'users', ({ user_id }) => user_id, 'Delete user', /1 consent will be revoked/],
  ]) {
    const client = await newClient();
    const organization_external_id = unique('org');
    const { refresh_token } = await client.signIn({ ...USER, organization_external_id });
    await client.signIn({ ...USER, sub: 'another', organization_external_id });
    const id = pickId((await get(`/user_consents?client_id=${client.id}`))[0], client);

    const question = await operator.open(`/dashboard/${place}/${id}/delete`);
    assert.match(question.words, said);
    assert.equal((await postern.api('GET', `/${route}/${id}`)).status, 200);
    assert.match((await operator.submit(question, button)).words, /is deleted/);
    assert.equal((await postern.api('GET', `/${route}/${id}`)).status, 404);
    assert.notEqual((await client.refresh(refresh_token)).status, 200);
    assert.equal((await operator.submit(question, button)).status, 404);
  }
});

test('a user is disabled and enabled, and a consent is revoked from their page or from the server’s', async () => {
  const client = await newClient();
  const sub = unique('sub');
  await client.signIn({ ...USER, sub });
  const home = `/dashboard/users/${(await get(`/users?sub=${sub}`))[0].id}`;
  await operator.submit(await operator.submit(home, 'Disable'), 'Disable user');
  assert.equal((await client.flow().answer({ ...USER, sub })).error, 'access_denied');
  await operator.submit(home, 'Enable');
  let { refresh_token } = await client.signIn({ ...USER, sub });

  for (const at of [home, `/dashboard/servers/${client.resource.id}`]) {
    assert.equal((await client.refresh(refresh_token)).status, 200);
    assert.equal((await operator.submit((await operator.open(at)).link('Revoke'), 'Revoke consent')).path, at);
    assert.equal((await client.refresh(refresh_token)).body.error, 'invalid_grant');
    ({ refresh_token } = await client.signIn({ ...USER, sub }));
  }
});

test('odd addresses get a page that names the cause, and never a 500', async () => {
  for (const path of [
    'nothing',
    'servers/%20',
    'servers/%E0',
    'clients/a%2Fb%3Fc',
    'users?page=x',
    'users?search=%00',
    'clients?kind=credential',
    'activity?since=x',
    'activity?reason=x',
    'activity/flows/%20',
    'activity/flows/x',
    'new/connection/x',
    'new/client?server=..',
    'settings/credentials/admin/secrets/x/delete',
  ]) {
    const { status, reason } = await operator.open(`/dashboard/${path}`);
    assert.ok([400, 404].includes(status) && reason, `${path} ${status}`);
  }
});

test('a form saves what its page showed, whatever has changed behind it', async () => {
  const server = await postern.resource({ scopes: ['read', 'a,b'] });
  const adding = await operator.open(`/dashboard/new/client?server=${server.id}`);
  await postern.must('PATCH', `/resources/${server.id}`, { scopes: ['read', 'a,b', 'admin'] });
  assert.deepEqual((await get(`/clients/${idOf(await operator.submit(adding, 'Save', { name: 'Agent' }))}`)).scopes, [
    'a,b',
    'read',
  ]);

  const bare = await postern.resource({ scopes: [] });
  const { client } = await postern.must('POST', `/resources/${bare.id}/clients`, {
    name: 'App',
    redirect_uris: ['https://a.example/'],
  });
  const editing = await operator.open(`/dashboard/clients/${client.id}/settings`);
  await postern.must('PATCH', `/resources/${bare.id}`, { scopes: ['read', 'write'] });
  await postern.must('PATCH', `/clients/${client.id}`, { scopes: ['read'] });
  await operator.submit(await operator.submit(editing, 'Save changes', { name: '' }), 'Save changes', {
    name: 'Renamed',
  });
  assertHas(await get(`/clients/${client.id}`), { name: 'Renamed', scopes: ['read'] });

  const machine = await newMachine(postern, { scopes: ['a,b'] });
  await operator.submit(`/dashboard/clients/${machine.client_id}/settings`, 'Save changes', { scopes: 'a,b c,d' });
  assert.deepEqual((await get(machine.route)).scopes, ['a,b', 'c', 'd']);
});

test('a change of provider asks first, with the number of consents that it revokes', async (t) => {
  const [old, next] = [await standIn(t), await standIn(t)];
  const client = await clientWith(postern, {
    type: 'oidc',
    name: 'SSO',
    issuer: old.issuer,
    client_id: 'postern',
    client_secret: SECRET,
  });
  const { refresh_token } = await signInVia(client);
  const settings = `/dashboard/connections/${client.connections[0].id}/settings`;
  const refused = await operator.submit(settings, 'Save changes', { issuer: next.issuer, client_secret: SECRET });
  assert.match(refused.problemAt('same_provider'), /becomes that user/);
  const question = await operator.submit(refused, 'Save changes', { same_provider: 'on' });
  assert.match(question.words, /Nothing is saved yet.*1 consent will be revoked/);
  assert.equal((await client.refresh(refresh_token)).status, 200);
  await operator.submit(question, 'Save anyway');
  assert.equal((await client.refresh(refresh_token)).status, 400);
});

test("each preset's form is taken as it is, and asks only for what is missing", async () => {
  const choices = (await operator.open('/dashboard/new/connection')).all('a').map((link) => link.getAttribute('href'));
  const external = choices.filter((url) => /new\/connection\/(?!bridge|password)/.test(url));
  assert.equal(external.length, 9);
  // With no client ID, nothing is asked of a provider.
  for (const url of external) {
    const page = await operator.submit(url, 'Save', { name: 'Kept' });
    assert.match(
      page.all('strong').at(-1).parentNode.textContent.replace(/\s+/g, ' '),
      /^ ?Nothing was saved\. See [\w ,()“”]+\. ?$/,
      url,
    );
  }
});

test('a bare origin gets its slash, scopes in one row are split, and a change that breaks the server asks first', async () => {
  const page = await operator.submit('/dashboard/new/server', 'Save', {
    name: 'Bare',
    resource_uri: 'localhost:4707',
    scopes: ['a,b, c', ''],
  });
  const route = `/resources/${idOf(page)}`;
  assertHas(await get(route), { resource_uri: 'http://localhost:4707/', default_scopes: ['a', 'b', 'c'] });
  const organization = await postern.must('POST', '/organizations', { display_name: 'Acme' });
  const client = await operator.submit(`/dashboard/new/client?organization=${organization.organization.id}`, 'Save', {
    name: 'Machine',
    audience: 'http://localhost:4707/',
  });
  assert.match(client.words, /server “Bare” refuses this client's tokens/);

  const question = await operator.submit(`${page.path}/settings`, 'Save changes', { token_issuer: 'root' });
  assert.deepEqual(
    [/will refuse new tokens/.test(question.words), (await get(route)).token_issuer],
    [true, 'resource'],
  );
  await operator.submit(question, 'Save anyway');
  assert.doesNotMatch((await operator.open(client.path)).words, /refuses/);
});

test("a new connection's form that was saved already says so, and then adds another", async () => {
  const form = await operator.open('/dashboard/new/connection/bridge');
  const typed = { login_url: 'https://app.example.com/login', default: [] };
  const first = idOf(await operator.submit(form, 'Save', typed));
  const again = await operator.submit(form, 'Save', typed);
  assert.match(again.words, /saved already, as “Our login”/);
  assert.notEqual(idOf(await operator.submit(again, 'Save')), first);
});

test('a SAML connection is made from pasted metadata, under an organization, and its page has what the provider needs', async (t) => {
  const [peer, organization] = [await samlPeer(t), await newOrganization(postern)];
  const { text } = await send(peer.saml.idp_metadata_url);
  const form = `/dashboard/new/connection/saml?organization=${organization.id}`;
  const refused = await operator.submit(form, 'Save', { name: 'Acme', idp_metadata_xml: '<html></textarea>' });
  assert.ok(refused.problemAt('idp_metadata_xml'));
  const page = await operator.submit(refused, 'Save', { idp_metadata_xml: `\r\n${text.replaceAll('\n', '\r\n')}` });
  const connection = await get(`/connections/${idOf(page)}`);
  assertHas(connection, { organization_id: organization.id, default: true, trust_email: true });
  for (const part of [connection.callback_url, connection.entity_id, 'Signing certificate ends'])
    assert.ok(page.words.includes(part), part);
  await operator.submit(`${page.path}/settings`, 'Save changes', { idp_metadata_url: peer.saml.idp_metadata_url });
  assertHas(await get(`/connections/${connection.id}`), { idp_metadata_url: peer.saml.idp_metadata_url });
});
