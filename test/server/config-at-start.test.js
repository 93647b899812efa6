import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { readSettings } from '../../dist/src/server/settings.js';
import { CONFIG, folderWith, newServer, SECRET, TODO } from '../support/config.js';
import { ADMIN, mockClock, newDatabaseEnv } from '../support/postern.js';
import { BIN, cli, startScript } from '../support/processes.js';

const fileWith = (text) => join(folderWith({ 'p.yaml': text }), 'p.yaml');

test('a flag beats the environment, which beats the file', () => {
  const POSTERN_CONFIG = fileWith(`settings:
  port: "5000"
  host: \${UNSET}
  refresh_grace: \${GRACE}
  rate_limits: off
  fetch_allow_hosts: [a.internal, b.internal]
  data_dir: store
  event_days:
clients: [{plain_secret: "\${UNSET}"}]`);
  const env = { POSTERN_CONFIG, POSTERN_HOST: '"0.0.0.0"', GRACE: '5' };
  const { port, host, refreshGrace, rateLimits, fetchAllowHosts, dataDir, eventDays } = readSettings(env);
  assert.deepEqual(
    [port, host, refreshGrace, rateLimits, fetchAllowHosts, dataDir, eventDays],
    [5000, '0.0.0.0', 5, false, ['a.internal', 'b.internal'], join(POSTERN_CONFIG, '../store'), 30],
  );
  assert.equal(readSettings({ ...env, POSTERN_PORT: '6000' }).port, 6000);
  assert.equal(readSettings({ ...env, POSTERN_PORT: '6000' }, { PORT: '7000' }).port, 7000);

  assert.throws(
    () => readSettings({ ...env, GRACE: 'long' }),
    /p\.yaml:4: settings.refresh_grace must be a whole number/,
  );
  assert.throws(() => readSettings({ POSTERN_CONFIG }), /p\.yaml:3: the variable UNSET is not set/);
  assert.throws(() => readSettings({ POSTERN_CONFIG: 'nowhere.yaml' }), /there is no file nowhere\.yaml/);
});

test('serve --config applies the file, and other commands find the server by it', async (t) => {
  const file = fileWith(
    'settings: {port: 0, data_dir: store, signing_alg: ES256}\nresources: [{id: todo, name: Todo}]',
  );
  const options = { cwd: folderWith({}), env: await newDatabaseEnv() };
  await startScript(t, [BIN, 'serve', '--config', file], options);
  assert.ok(existsSync(join(file, '../store/credentials.env')));
  const [byVariable, byFlag, byItself] = await Promise.all([
    cli(['resources', 'list'], { ...options, env: { POSTERN_CONFIG: file } }),
    cli(['export', '--config', file], { ...options, env: { POSTERN_CONFIG: 'nowhere.yaml' } }),
    cli(['apply', file], options),
  ]);
  assert.match(byVariable.stdout, /^todo +Todo/m);
  assert.match(byFlag.stdout, /- id: todo\n +name: Todo/);
  assert.match(byItself.stdout, /^Nothing to change/);
});

test('a mistake stops the start with its line', async () => {
  const cwd = folderWith({ 'p.yaml': 'resources:\n  - id: todo\n    nmae: Todo' });
  const env = { POSTERN_CONFIG: 'p.yaml', POSTERN_PORT: '0', POSTERN_SIGNING_ALG: 'ES256' };
  const { code, stderr } = await cli(['serve'], { cwd, env });
  assert.equal(code, 1);
  assert.match(stderr, /^p\.yaml:2: resources\[0\].name is required\np\.yaml:3: .*did you mean name\?$/m);
});

test('each start puts back what the file says, and deletes nothing', async (t) => {
  const env = { POSTERN_CONFIG: fileWith(JSON.stringify(CONFIG)), POSTERN_SIGNING_ALG: 'ES256' };
  const postern = await newServer(t, env);
  await postern.must('PATCH', '/resources/todo', { name: 'Changed' });
  await postern.must('POST', '/resources', { id: 'unlisted', name: 'Unlisted' });
  await postern.restart(env);
  assert.deepEqual((await postern.exported()).resources, [TODO, { id: 'unlisted', name: 'Unlisted' }]);
  const { message } = (await postern.events({ only: 'changes' })).at(-1);
  assert.equal(message, 'Update resource from the configuration file at start: name');
});

test('neither a start nor an apply enables what was disabled, unless the file says disabled: false', async (t) => {
  const env = { POSTERN_CONFIG: fileWith(JSON.stringify(CONFIG)), POSTERN_SIGNING_ALG: 'ES256' };
  const postern = await newServer(t, env);
  const withEach = (more) =>
    Object.fromEntries(Object.entries(CONFIG).map(([section, [entry]]) => [section, [{ ...entry, ...more }]]));
  const states = async () =>
    Object.values(await postern.exported())
      .flat()
      .map(({ disabled }) => disabled ?? false);
  const exported = await postern.exported();
  for (const [section, [{ id }]] of Object.entries(CONFIG))
    await postern.must('PATCH', `/${section}/${id}`, { disabled: true });
  await postern.must('PATCH', '/resources/todo', { name: 'Changed' });
  await postern.restart(env);
  assert.deepEqual(await states(), [true, true, true, true]);
  assert.match(postern.logs.join(), /the client deployer stays disabled/);

  for (const config of [exported, withEach({ disabled: null }), withEach({ disabled: '' })]) {
    const { changes, warnings } = await postern.apply(config);
    assert.deepEqual([changes, warnings.filter((each) => /stays disabled/.test(each)).length], [[], 4]);
  }
  const whileDisabled = await postern.exported();
  const { changes } = await postern.apply(withEach({ disabled: false }));
  assert.deepEqual(
    changes.map(({ fields, effects }) => [fields, effects]),
    Array(4).fill([[{ field: 'disabled', from: true, to: false }], ['it was disabled, and is enabled again']]),
  );
  assert.deepEqual(await states(), [false, false, false, false]);
  await postern.apply(whileDisabled);
  assert.deepEqual(await states(), [true, true, true, true]);
});

test('a start brings back no secret that was deleted or has expired, and no disabled bootstrap credential', async (t) => {
  const advance = mockClock(t);
  const env = { POSTERN_CONFIG: fileWith(JSON.stringify(CONFIG)), POSTERN_SIGNING_ALG: 'ES256' };
  const postern = await newServer(t, env);
  const works = async (client_secret, client_id = 'deployer') =>
    (await postern.requestToken({ client_id, client_secret })).status === 200;
  const route = '/clients/deployer/secrets';
  const [leaked] = (await postern.must('GET', '/clients/deployer')).client.secrets;
  const { plain_secret: current } = await postern.must('POST', route);
  await postern.must('DELETE', `${route}/${leaked.id}`);

  const { plain_secret } = await postern.must('POST', route, { expire_time: new Date(Date.now() + 1000) });
  advance(2);
  const { warnings } = await postern.apply({ clients: [{ ...CONFIG.clients[0], plain_secret }] });
  assert.match(warnings[0], /plain_secret of the client deployer has expired/);

  await postern.credential('postern:admin');
  await postern.must('PATCH', '/credentials/admin', { disabled: true });
  await postern.restart(env);
  assert.deepEqual(
    await Promise.all([works(SECRET), works(plain_secret), works(ADMIN.client_secret, 'admin'), works(current)]),
    [false, false, false, true],
  );
  assert.match(postern.logs.join(), /plain_secret of the client deployer was deleted/);
});

test('nodes that start together with one file all start, and one applies it', async (t) => {
  const database = await newDatabaseEnv();
  if (!database.POSTERN_DATABASE_URL) return t.skip('several nodes need PostgreSQL');
  const env = { ...database, POSTERN_CONFIG: fileWith(JSON.stringify(CONFIG)) };
  const nodes = await Promise.all([1, 2, 3].map(() => newServer(t, env)));
  for (const node of nodes) assert.ok(await node.tokenOf({ client_id: 'deployer', client_secret: SECRET }));
  assert.equal((await nodes[0].events({ type: 'client.create' })).length, 1);
});
