import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ACME, CONFIG, DEPLOYER, LOGIN, newServer, SECRET, summary, TODO } from '../../support/config.js';
import { assertRefused } from '../../support/http.js';
import { ADMIN } from '../../support/postern.js';
import { standIn } from '../../support/stand-in.js';

const CREATED = [
  'create organization acme',
  'create connection login',
  'create resource todo',
  'create client deployer',
];
const gateway = (slug, more) => ({ slug, upstream_url: 'http://localhost:9/mcp', ...more });

test('objects are made in any order, each with an event by its author, and a second time changes nothing', async (t) => {
  const postern = await newServer(t);
  const dry = await postern.apply(CONFIG, { dry_run: true });
  assert.deepEqual(Object.values(await postern.exported()).flat(), []);
  assert.deepEqual(await postern.apply(CONFIG), { ...dry, dry_run: false });
  assert.deepEqual(summary(dry), CREATED);

  const state = () =>
    Promise.all([
      postern.events({ only: 'changes' }),
      ...['resources', 'connections', 'organizations', 'clients'].map((path) => postern.must('GET', `/${path}`)),
    ]);
  const before = await state();
  assert.deepEqual(
    before[0].slice(1).map(({ type, actor_id }) => `${type} ${actor_id}`),
    ['organization', 'connection', 'resource', 'client'].map((type) => `${type}.create ${ADMIN.client_id}`),
  );
  const { changes, unchanged } = await postern.apply(CONFIG, { prune: true });
  assert.deepEqual([changes, unchanged], [[], 4]);
  assert.deepEqual(await state(), before);
  assert.ok((await postern.signedIn()).tokens.refresh_token);
  assert.ok(await postern.tokenOf({ client_id: 'deployer', client_secret: SECRET }));
});

test('a field that is left out goes back to its default, and the difference says what that ends', async (t) => {
  const postern = await newServer(t);
  const notes = { id: 'notes', name: 'Notes', gateway: gateway('notes') };
  const embedded = gateway('notes', { timeout: 5, embed_origins: ['https://app.example'] });
  await postern.apply({
    ...CONFIG,
    resources: [
      { ...TODO, access_token_expiry: 60 },
      { ...notes, gateway: embedded },
    ],
  });
  const { client, tokens } = await postern.signedIn();

  const { changes } = await postern.apply({ resources: [TODO, notes] });
  assert.deepEqual(changes[0].fields, [{ field: 'access_token_expiry', from: 60, to: 3600 }]);
  assert.deepEqual(changes[1].effects, ['every grant made through embed.js is revoked']);
  assert.equal((await postern.must('GET', '/resources/notes')).resource.gateway.timeout, 120);
  const refreshed = await client.refresh(tokens.refresh_token);
  assert.equal(refreshed.body.expires_in, 3600);

  const staff = { id: 'staff', type: 'password', name: 'Staff' };
  const moved = await postern.apply({ connections: [staff], resources: [{ ...TODO, connection_ids: ['staff'] }] });
  assert.deepEqual(moved.changes[1].effects, ['users of the connection login lose access to it']);
  assert.equal((await client.refresh(refreshed.body.refresh_token)).body.error, 'invalid_grant');
});

test("a new name does not move a gateway's URL", async (t) => {
  const postern = await newServer(t);
  for (const name of ['Notes', 'Memos'])
    await postern.apply({ resources: [{ id: 'notes', name, gateway: gateway() }] });
  const { resource } = await postern.must('GET', '/resources/notes');
  assert.deepEqual([resource.name, resource.resource_uri], ['Memos', `${postern.url}/mcp/notes`]);
});

test('two objects can swap their URIs, slugs, external ids, domains and being the default', async (t) => {
  const postern = await newServer(t);
  const config = (a, b) => {
    const both = (make) => [make('one', a), make('two', b)];
    return {
      organizations: both((id, own) => ({ id, display_name: id, external_id: own, domains: [`${own}.example`] })),
      connections: both((id, own) => ({ ...LOGIN, id, default: own === 'b' })),
      resources: [
        ...both((id, own) => ({ id, name: id, resource_uri: `https://${own}.example/` })),
        ...both((id, own) => ({ id: `via-${id}`, name: id, gateway: gateway(own) })),
      ],
      clients: [],
      webhooks: [],
    };
  };
  for (const wanted of [config('a', 'b'), config('b', 'a'), config('a', 'b')]) {
    assert.equal((await postern.apply(wanted)).changes.length, 8);
    assert.deepEqual(await postern.exported(), wanted);
  }
});

test('all mistakes are told at once, none twice, and nothing is applied', async (t) => {
  const postern = await newServer(t);
  await postern.apply(CONFIG);
  const before = await postern.exported();
  const mistakes = await postern.mistakes({
    resorces: [],
    organizations: [
      { id: 'rival', display_name: 'Rival', domains: ['rival.example', 'acme.example'] },
      { display_name: 'X' },
    ],
    connections: [{ id: 'login', type: 'password', name: 'Login' }, 'text'],
    resources: [
      { id: 'good', name: 'Good' },
      { id: 'good', name: 'Twice' },
      { id: 'bad', nmae: 'Bad', uri: 'x', accessTokenExpiry: 1, scopes: ['a b'], clients: [] },
      { ...TODO, id: 'copy' },
      { id: 'lost', name: 'Lost', connection_ids: ['nowhere'] },
    ],
    clients: [
      { id: 'of-bad', resource_id: 'bad', name: 'No mistake of its own' },
      { id: 'ownerless', name: 'Ownerless' },
      { id: ADMIN.client_id, organization_id: 'acme', name: 'A credential has this id' },
      { id: 'deployer', resource_id: 'todo', name: 'Moved' },
    ],
  });
  const expected = [
    /^clients\[1\].organization_id or resource_id is required/,
    /^clients\[2\].id admin is already in use; choose another$/,
    /^clients\[3\].resource_id cannot be changed/,
    /^connections\[0\].type cannot be changed/,
    /^connections\[1\] must be an object/,
    /^organizations\[0\].domains\[1\] acme.example already belongs to the organization acme/,
    /^organizations\[1\].id is required/,
    /^resorces is not known here; did you mean resources\?/,
    /^resources\[1\].id good is already that of resources\[0\]/,
    /^resources\[2\].accessTokenExpiry .* did you mean access_token_expiry\?/,
    /^resources\[2\].clients belong in the list clients/,
    /^resources\[2\].name is required/,
    /^resources\[2\].nmae .* did you mean name\?/,
    /^resources\[2\].scopes\[0\].name must be one scope/,
    /^resources\[2\].uri is not known here; use name, /,
    /^resources\[3\].resource_uri: .* already belongs to the resource todo/,
    /^resources\[4\].connection_ids\[0\] names the connection nowhere, which is neither/,
  ];
  assert.equal(mistakes.length, expected.length, mistakes.join('\n'));
  for (const [index, mistake] of mistakes.sort().entries()) assert.match(mistake, expected[index]);
  assert.deepEqual(await postern.exported(), before);
});

test('only pruning deletes; it says what goes too, and spares what no file describes', async (t) => {
  const postern = await newServer(t);
  const notes = { id: 'notes', name: 'Notes', gateway: gateway('notes', { embed_origins: ['https://app.example'] }) };
  await postern.apply({ ...CONFIG, resources: [TODO, notes] });
  await postern.signedIn();
  await postern.credential('postern:read');

  const kept = await postern.apply({ resources: [], clients: [] });
  assert.deepEqual(
    [kept.changes, kept.unlisted],
    [[], { organizations: 1, connections: 1, resources: 2, clients: 1, webhooks: 0 }],
  );
  assert.deepEqual(await postern.mistakes({ ...CONFIG, organizations: [] }, { prune: true }), [
    'clients[0].organization_id names the organization acme, which pruning would delete; add it to the file',
  ]);
  assert.match((await postern.mistakes({ clients: null }, { prune: true }))[0], /^clients has no entries/);
  assert.deepEqual(summary(await postern.apply({ clients: [] }, { prune: true })), ['delete client deployer']);
  const { clients } = await postern.must('GET', '/clients');
  assert.deepEqual(
    clients.map(({ kind }) => kind),
    ['embedded', 'self_registered'],
  );
  assert.equal((await postern.must('GET', '/credentials')).total_size, 2);

  // Another resource takes the URI of the one that goes.
  const last = { resources: [notes, { ...TODO, id: 'next' }], organizations: [] };
  const { changes } = await postern.apply(last, { prune: true, dry_run: true });
  assert.deepEqual(
    changes.map(({ id, effects }) => [id, ...effects]),
    [['next'], ['todo', 'with it go 1 client, 1 consent'], ['acme', 'with it go 1 domain']],
  );
  assert.equal(await postern.count('consents'), 1);
  await postern.apply(last, { prune: true });
  assert.equal(await postern.count('consents'), 0);
  assert.equal((await postern.events({ type: 'resource.delete' }))[0].resource_id, 'todo');
});

test('pruning and export say which resource is left without its connection', async (t) => {
  const postern = await newServer(t);
  await postern.apply({ connections: [LOGIN], resources: [{ ...TODO, connection_ids: ['login'] }] });
  const { warnings } = await postern.apply({ connections: [] }, { prune: true });
  assert.match(warnings.join(), /todo loses the connection login, and is left with no way to sign in/);
  assert.match((await postern.must('GET', '/config')).warnings.join(), /todo names the deleted connection login/);
});

test('a secret that is left out stays, another replaces it, and none is ever shown', async (t) => {
  const postern = await newServer(t);
  const peer = await standIn(t);
  const config = (secrets) => ({
    organizations: [ACME],
    connections: [{ id: 'sso', ...peer.oidc, client_secret: secrets.provider }],
    resources: [{ id: 'notes', name: 'Notes', gateway: gateway('notes', { upstream_headers: secrets.headers }) }],
    clients: [{ ...DEPLOYER, plain_secret: secrets.client }],
  });
  const first = { provider: peer.oidc.client_secret, headers: { 'X-Key': 'first-header-value' }, client: SECRET };
  const second = {
    provider: 'second-provider-secret',
    headers: { 'X-Key': 'second-header-value' },
    client: `2${SECRET}`,
  };
  const statusWith = async (client_secret) =>
    (await postern.requestToken({ client_id: 'deployer', client_secret })).status;

  const answers = [await postern.apply(config(first))];
  const asked = peer.requests.length;
  answers.push(await postern.apply(config(first)), await postern.apply(config({})));
  assert.deepEqual([answers[1].changes, answers[2].changes, peer.requests.length], [[], [], asked]);
  assert.match(answers[2].warnings[0], /keeps the upstream header X-Key/);
  assert.equal(await statusWith(SECRET), 200);

  answers.push(await postern.apply(config(second)));
  assert.deepEqual(
    answers[3].changes.flatMap(({ fields }) => fields),
    ['client_secret', 'gateway.upstream_headers', 'plain_secret'].map((field) => ({ field, secret: true })),
  );
  assert.deepEqual([await statusWith(SECRET), await statusWith(second.client)], [401, 200]);
  assert.deepEqual((await postern.apply(config(second))).changes, []);

  const seen = JSON.stringify([
    answers,
    postern.logs,
    await postern.events(),
    await postern.exported(),
    await postern.stored(),
  ]);
  for (const { provider, headers, client } of [first, second])
    for (const secret of [provider, headers['X-Key'], client]) assert.ok(!seen.includes(secret), secret);
  await postern.apply(config({ headers: {} }));
  assert.deepEqual((await postern.must('GET', '/resources/notes')).resource.gateway.upstream_header_names, []);
});

test('a client without plain_secret has no secret until one is added, which then stays', async (t) => {
  const postern = await newServer(t);
  const config = { ...CONFIG, clients: [{ ...DEPLOYER, plain_secret: undefined }] };
  assert.match((await postern.apply(config)).changes[3].effects[0], /no secret yet/);
  for (const client_secret of ['', SECRET])
    assert.equal((await postern.requestToken({ client_id: 'deployer', client_secret })).body.error, 'invalid_client');
  const { plain_secret } = await postern.must('POST', '/clients/deployer/secrets');
  assert.deepEqual((await postern.apply(config)).changes, []);
  assert.ok(await postern.tokenOf({ client_id: 'deployer', client_secret: plain_secret }));
});

test('moving a connection to another provider takes its secret, and no confirmation while it has no users', async (t) => {
  const postern = await newServer(t);
  const [old, next] = [await standIn(t), await standIn(t)];
  const at = (peer, more) => ({ connections: [{ id: 'sso', ...peer.oidc, ...more }] });
  await postern.apply(at(old));
  assert.match((await postern.mistakes(at(next, { client_secret: null })))[0], /client_secret must be given again/);
  assert.match(
    (await postern.mistakes(at(next, { issuer: `${next.url}/no` })))[0],
    /^connections\[0\].issuer does not work/,
  );
  assert.deepEqual((await postern.apply(at(next), { dry_run: true })).changes[0].effects, []);
  assert.equal((await postern.must('GET', '/connections/sso')).connection.issuer, old.url);
  await postern.apply(at(next));
  assert.deepEqual((await postern.apply(at(next))).changes, []);
});

test('the first connection is the default, whatever order the file later has, and no other becomes one unasked', async (t) => {
  const postern = await newServer(t);
  const staff = { id: 'staff', type: 'password', name: 'Staff' };
  const defaults = async (connections, options) => {
    await postern.apply({ connections }, options);
    return (await postern.exported()).connections.flatMap((each) => (each.default ? each.id : []));
  };
  assert.deepEqual(await defaults([LOGIN, { ...staff, default: true }]), ['login', 'staff']);
  assert.deepEqual(await defaults([LOGIN, staff]), ['login']);
  assert.deepEqual(await defaults([staff, LOGIN]), ['login']);
  assert.deepEqual(await defaults([staff], { prune: true }), []);
});

test("an audience opens a resource that the same file makes, and an export vouches for no customer's claim", async (t) => {
  const postern = await newServer(t);
  const config = { ...CONFIG, clients: [{ ...DEPLOYER, audience: [TODO.resource_uri] }] };
  await postern.apply({ ...config, resources: [] });
  const customer = await postern.tokenOf(await postern.credential('postern:clients'));
  const claim = { name: 'Early', audience: [TODO.resource_uri] };
  const { body } = await postern.api('POST', '/organizations/acme/clients', claim, customer);

  assert.deepEqual((await postern.apply(config)).changes[1].effects, ['it gets access to the resource todo']);
  assert.ok(await postern.tokenOf({ client_id: 'deployer', client_secret: SECRET }));
  const { config: exported, warnings } = await postern.must('GET', '/config');
  const audiences = Object.fromEntries(exported.clients.map(({ name, audience }) => [name, audience]));
  assert.deepEqual([audiences.Deployer, audiences.Early ?? []], [claim.audience, []]);
  assert.match(warnings.join(), /of the client m2morg_\w+ is left out/);
  await postern.apply({ clients: [{ ...claim, id: body.client.id, organization_id: 'acme', name: 'Renamed' }] });
  const refused = await postern.requestToken({ client_id: body.client.id, client_secret: body.plain_secret });
  assert.equal(refused.reason, 'audience_not_allowed');
});

test('of two that apply one file at once, one makes the objects and the other finds them', async (t) => {
  const postern = await newServer(t);
  const peer = await standIn(t);
  // Both have planned before either writes.
  const waiting = [];
  peer.overrides['/token'] = (res) => {
    if (waiting.push(res) === 2)
      for (const each of waiting)
        each.writeHead(400, { 'content-type': 'application/json' }).end('{"error":"invalid_grant"}');
  };
  const config = { ...CONFIG, connections: [{ id: 'sso', ...peer.oauth2 }] };
  const answers = await Promise.all([postern.apply(config), postern.apply(config)]);
  assert.deepEqual(answers.map(({ unchanged }) => unchanged).sort(), [0, 4]);
});

test('it takes an admin, and a body of up to 16 MiB', async (t) => {
  const postern = await newServer(t);
  const reader = await postern.tokenOf(await postern.credential('postern:read', 'postern:clients'));
  assert.equal((await postern.api('GET', '/config', undefined, reader)).status, 200);
  assertRefused(await postern.api('POST', '/config:apply', { config: {} }, reader), 403, 'insufficient_scope');

  const organizations = Array.from({ length: 100 }, (_, id) => ({
    id: `org-${id}`,
    display_name: 'Big',
    metadata: { note: 'x'.repeat(2000) },
  }));
  assert.equal((await postern.apply({ organizations })).changes.length, 100);
  const huge = { config: { resources: ['x'.repeat(16 * 1024 * 1024)] } };
  assertRefused(await postern.api('POST', '/config:apply', huge), 413, 'body_too_large', /16 MiB/);
});
