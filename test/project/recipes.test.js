import assert from 'node:assert/strict';
import { appendFileSync, cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { after, test } from 'node:test';
import { clientWith } from '../support/connections.js';
import { signInOperator } from '../support/dashboard.js';
import { assertRefused, basic, freePort, send, serve } from '../support/http.js';
import { newMachine } from '../support/machines.js';
import { read } from '../support/manual.js';
import { ADMIN, newDatabaseEnv, scratchFolder, TestPostern } from '../support/postern.js';
import { launch, ROOT } from '../support/processes.js';
import { signInVia } from '../support/stand-in.js';

// Builds a copy of Postern with the code of docs/extending.md.
const copy = scratchFolder();
for (const name of ['bin', 'migrations', 'src', 'views', 'package.json', 'tsconfig.json'])
  cpSync(join(ROOT, name), join(copy, name), { recursive: true });
symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));

const blocks = [...read('docs/extending.md').matchAll(/```ts\n +\/\/ (\S+)\n(.*?)```/gs)].map(([, ...block]) => block);
// The same object again with no parent, as the page describes it.
const withoutParent = (text) =>
  text.replaceAll('contact', 'label').replace(/.*(parent:|import \{ organizations).*|, \{ table:.*\}/g, '');
// What the page describes and does not show: a unique field, and an action with a body.
const ACTION = `{ name: 'page$2', summary: 'Page', event: 'any.page', path: ':page', body: z.strictObject({ times: integer(1, 9) }),
  run: async (_context, _object, { body }) => ({ paged: body.times }) }`;
const withMore = (code) =>
  code
    .replace(/(plural: '(\w+)',)/, `$1 unique: ['name'], actions: [${ACTION}],`)
    .replace(
      /return (createObjectTable\(db, ('\w+').*);/,
      `return $1.then(() => db.schema.alterTable($2).addColumn('name', 'text').execute());`,
    );
for (const [path, code] of [...blocks, ...blocks.slice(0, 3).map((block) => block.map(withoutParent))]) {
  mkdirSync(dirname(join(copy, path)), { recursive: true });
  appendFileSync(join(copy, path), withMore(code));
}
const built = await launch('npm', ['run', 'build'], { cwd: copy }).ended;
assert.equal(built.code, 0, built.stdout + built.stderr);

const url = `http://localhost:${await freePort()}`;
const postern = Object.assign(new TestPostern(), { url, localUrl: url });
const env = {
  POSTERN_URL: url,
  POSTERN_PORT: new URL(url).port,
  POSTERN_DATA_DIR: scratchFolder(),
  POSTERN_BOOTSTRAP_CLIENT_ID: ADMIN.client_id,
  POSTERN_BOOTSTRAP_CLIENT_SECRET: ADMIN.client_secret,
  ...(await newDatabaseEnv()),
};
const run = (words, input) =>
  launch(process.execPath, [join(copy, 'bin/postern.js'), ...words.split(' ')], { env, input });
const server = run('serve');
after(() => server.stop());
await server.until(/is running/);

async function cli(words, input) {
  const { code, stdout, stderr } = await run(words, input).ended;
  assert.equal(code, 0, stderr);
  return stdout;
}

await postern.must('POST', '/organizations', { id: 'acme', display_name: 'Acme' });
const operator = await signInOperator(postern);

for (const { name, type, route, flags, owner, page } of [
  {
    name: 'contact',
    type: 'Contact',
    route: '/organizations/acme/contacts',
    flags: ' --org acme',
    owner: { organization_id: 'acme' },
    page: async () => (await operator.open('/dashboard/organizations/acme')).link('Contacts'),
  },
  {
    name: 'label',
    type: 'Label',
    route: '/labels',
    flags: '',
    page: async () => (await operator.open('/dashboard')).link('Labels'),
  },
]) {
  const plural = `${name}s`;

  test(`a new ${name} is in the API, OpenAPI, the events and the SDK's types`, async () => {
    const made = (await postern.must('POST', route, { id: 'ada', name: 'Ada' }))[name];
    assert.deepEqual([made.name, made.priority, made.organization_id], ['Ada', 1, owner?.organization_id]);
    assertRefused(
      await postern.api('PATCH', `${route}/ada`, { priority: 10 }),
      400,
      'invalid_argument',
      /^priority must be at most 9/,
    );
    assertRefused(
      await postern.api('PATCH', `${route}/ada`, { resource_id: 'none' }),
      400,
      'invalid_argument',
      /there is no resource/,
    );
    assertRefused(await postern.api('POST', route, { name: 'Ada' }), 409, 'conflict', /^name is already in use/);
    assert.equal((await postern.must('GET', `${route}?search=ad`)).total_size, 1);
    assert.deepEqual(
      (await postern.events({ type: `${name}.create`, outcome: 'success' })).map(({ object_id }) => object_id),
      ['ada'],
    );
    const reader = await postern.tokenOf(await postern.credential('postern:read'));
    assert.equal((await postern.api('GET', `${route}/ada`, undefined, reader)).status, 200);
    assertRefused(await postern.api('DELETE', `${route}/ada`, undefined, reader), 403, 'insufficient_scope');

    const { paths, components } = (await send(`${url}/api/v1/openapi.json`)).body;
    assert.equal(paths[`/api/v1${route.replace('acme', '{organization_id}')}`].post.operationId, `create${type}`);
    assert.equal(components.schemas[type].properties.priority.maximum, 9);
    assert.match(
      readFileSync(join(copy, 'dist/src/sdk/objects.d.ts'), 'utf8'),
      new RegExp(`interface New${type} \\{\\s+name: string`),
    );
  });

  test(`a new ${name} is in the CLI and in configuration files`, async () => {
    await cli(`${plural} create --id bob --name Bob --priority 2${flags}`);
    assert.match(
      await cli(`${plural} list${flags}`),
      /^ID +NAME +PRIORITY .* STATUS\nada .*\nbob +Bob +2 .* enabled$/m,
    );
    assert.match(await cli(`${plural} page bob --times 3 --json${flags}`), /"paged": 3/);
    const file = await cli('export');
    assert.deepEqual((await postern.must('GET', '/config')).config[plural][1], {
      id: 'bob',
      ...owner,
      name: 'Bob',
      priority: 2,
    });
    assert.match(await cli('apply -', file), /^Nothing to change/);
    await cli(`${plural} delete bob${flags}`);
    assert.match(await cli('apply -', file.replace('name: Ada', 'name: Eve')), /^1 created, 1 updated/m);
  });

  test(`a new ${name} is in the dashboard`, async () => {
    const list = await operator.open(await page());
    const refused = await operator.submit(list.link(`Add ${name}`), 'Save', { name: 'Cy', priority: '0' });
    assert.match(refused.words, /This must be at least 1/);
    await operator.submit(refused, 'Save', { priority: '3' });
    const details = await operator.open((await operator.open(list.path)).link('Cy'));
    assert.match(details.words, /Name Cy Priority 3/);
    assert.match(
      (await operator.submit(`${details.path}/settings`, 'Save changes', { priority: '4' })).words,
      /Priority 4/,
    );
    assert.equal((await operator.submit(`${details.path}/delete`, `Delete ${name}`)).rows.length, 2);
  });
}

test('a new login type signs users in, and is in the CLI and the dashboard', async (t) => {
  let service;
  const peer = await serve(t, (req, res) => {
    const { pathname, searchParams } = new URL(req.url, 'http://localhost');
    if (pathname === '/login') {
      service = searchParams.get('service');
      return res.writeHead(302, { location: `${service}&ticket=ST-1` }).end();
    }
    const isKnown = searchParams.get('ticket') === 'ST-1' && searchParams.get('service') === service;
    res.end(
      JSON.stringify({ serviceResponse: isKnown ? { authenticationSuccess: { user: 'ada', attributes: {} } } : {} }),
    );
  });
  const client = await clientWith(postern, { type: 'cas', name: 'Campus', cas_url: peer });
  const { claims } = await signInVia(client);
  assert.equal((await postern.must('GET', `/users/${claims.sub}`)).user.sub, 'ada');

  assert.match(
    await cli(`connections create --type cas --name Other --cas-url ${peer}`),
    /^callback_url .*\/cas\/callback$/m,
  );
  assert.match((await operator.open('/dashboard/new/connection/cas')).words, /CAS server URL/);
});

test('a new grant type issues tokens, and is in the metadata and the events', async () => {
  const resource = await postern.resource();
  const machine = await newMachine(postern, {}, resource);
  const grant_type = 'urn:example:grant-type:short-lived';
  const ask = (credential) =>
    send(`${resource.issuer}/oauth/token`, { form: { grant_type, seconds: '60' }, headers: basic(credential) });
  const { body } = await ask(machine);
  assert.deepEqual([body.expires_in, (await postern.introspect(body.access_token)).active], [60, true]);
  assertRefused(await ask({ ...machine, client_secret: 'wrong' }), 401, 'invalid_client');
  assertRefused(
    await ask(await newMachine(postern, { redirect_uris: ['https://app.example/cb'] }, resource)),
    400,
    'invalid_request',
  );
  assert.ok(
    (await send(`${resource.issuer}/.well-known/openid-configuration`)).body.grant_types_supported.includes(grant_type),
  );
  const events = await postern.events({ type: 'token.short_lived' });
  assert.deepEqual(events.map(({ outcome }) => outcome).sort(), ['failure', 'failure', 'success']);
});
