import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import Database from 'better-sqlite3';
import { send, serve } from '../support/http.js';
import { scratchFolder } from '../support/postern.js';
import { BIN, cli, launch, startScript } from '../support/processes.js';

const start = (t, options, ...flags) =>
  startScript(t, [BIN, 'serve', '--port', '0', ...flags], options, / at (\S+)\n.*--help/s);

async function assertOneLine(env, pattern, args = []) {
  const { code, stdout, stderr } = await cli(['serve', ...args], {
    env: { POSTERN_PORT: '0', POSTERN_DATA_DIR: scratchFolder(), ...env },
  });
  assert.deepEqual([code, stdout], [1, ''], stderr);
  assert.match(stderr, /^postern: [^\n]+\n$/);
  assert.match(stderr, pattern);
  return stderr;
}

test("started inside a git repository, it leaves no secret for git add to take, and hides none of the project's files", async (t) => {
  const cwd = scratchFolder();
  await launch('sh', ['-ec', 'git init -q; mkdir data; echo {} > data/own.json'], { cwd }).ended;
  await start(t, { cwd });
  const { stdout } = await launch('git', ['ls-files', '--others', '--exclude-standard'], { cwd }).ended;
  assert.equal(stdout, 'data/.gitignore\ndata/own.json\n');
});

test('with no configuration it makes private files, prints commands that work, and keeps everything', async (t) => {
  const cwd = scratchFolder();
  const first = await start(t, { cwd });
  for (const name of ['.', 'postern.db', 'postern.db-wal', 'master.key', 'credentials.env']) {
    assert.equal(statSync(join(cwd, 'data', name)).mode & 0o077, 0, name);
  }
  const commands = first.output.stdout.match(/(?<=^ {2})node .*/gm);
  assert.equal(commands.length, 5);
  for (const command of commands) assert.equal((await launch('sh', ['-c', command], { cwd }).ended).code, 0, command);
  const keys = (await send(`${first.url}/keys`)).body;

  const { code, stdout, stderr } = await first.stop();
  assert.equal(code, 0);
  assert.doesNotMatch(stdout + stderr, /postern_sk_|WARNING/);
  for (const line of stderr.trim().split('\n')) assert.ok(JSON.parse(line).level);

  const second = await start(t, { cwd });
  assert.deepEqual((await send(`${second.url}/keys`)).body, keys);
  assert.match((await cli(['resources', 'list'], { cwd })).stdout, /Todo MCP/);
});

test('a credentials.env is kept when a new database needs another', async (t) => {
  const cwd = scratchFolder();
  await (await start(t, { cwd })).stop();
  const before = readFileSync(join(cwd, 'data/credentials.env'), 'utf8');
  rmSync(join(cwd, 'data/postern.db'));
  const { stderr } = await (await start(t, { cwd })).stop();
  assert.equal(readFileSync(/the earlier file is now ([^"]+)/.exec(stderr)[1], 'utf8'), before);
  assert.notEqual(readFileSync(join(cwd, 'data/credentials.env'), 'utf8'), before);
});

test('a flag beats the environment', async (t) => {
  const env = { POSTERN_DATA_DIR: scratchFolder(), POSTERN_URL: 'https://env.example.com', POSTERN_PORT: 'nonsense' };
  assert.equal((await start(t, { env }, '--url', 'https://Flag.example.com/')).url, 'https://flag.example.com');
});

test('SIGTERM finishes an open request, and waits for no idle connection', async (t) => {
  const server = await start(t, { cwd: scratchFolder() });
  const idle = connect(new URL(server.url).port, '127.0.0.1');
  const open = request(`${server.url}/oauth/token`, {
    method: 'POST',
    headers: { 'content-type': 'application/x-www-form-urlencoded', expect: '100-continue' },
  });
  await once(open, 'continue');
  const ended = server.stop();
  await Promise.all([once(idle, 'close'), server.until(/finishing open requests/, 'stderr')]);
  const [response] = await once(open.end('grant_type=client_credentials&client_id=a&client_secret=b'), 'response');
  assert.equal(response.resume().statusCode, 401);
  assert.equal((await ended).code, 0);
});

test('a wrong setting is one line that names it', async () => {
  const file = join(scratchFolder(), 'file');
  writeFileSync(file, '');
  for (const [name, value] of [
    ['PORT', '70000'],
    ['URL', 'http://auth.example.com'],
    ['URL', 'https://auth.example.com/path'],
    ['SIGNING_ALG', 'HS256'],
    ['REFRESH_GRACE', '-1'],
    ['TRUST_PROXY', 'true'],
    ['TLS_CERT', file],
    ['DATA_DIR', file],
    ['DATABASE_URL', 'mysql://db'],
    ['BOOTSTRAP_CLIENT_ID', 'no-secret'],
  ]) {
    await assertOneLine({ [`POSTERN_${name}`]: value }, new RegExp(`POSTERN_${name}`));
  }
  await assertOneLine({}, /--log-level must be/, ['--log-level', 'loud']);
  for (const name of ['POSTERN_MASTER_KEY', 'POSTERN_BOOTSTRAP_CLIENT_SECRET']) {
    assert.doesNotMatch(await assertOneLine({ [name]: 'too-short' }, new RegExp(name)), /too-short/);
  }
});

test('a busy port is one line', async (t) => {
  const { port } = new URL(await serve(t, () => undefined));
  await assertOneLine({ POSTERN_PORT: port }, new RegExp(`port ${port} .* in use`));
});

test('a wrong or missing master key, and a newer or damaged database, are one line and harm nothing', async (t) => {
  const env = { POSTERN_DATA_DIR: scratchFolder() };
  await (await start(t, { env })).stop();
  const [keyFile, dbFile] = ['master.key', 'postern.db'].map((name) => join(env.POSTERN_DATA_DIR, name));
  const key = readFileSync(keyFile, 'utf8').trim();
  await assertOneLine({ ...env, POSTERN_MASTER_KEY: '00'.repeat(32) }, /wrong master key: POSTERN_MASTER_KEY/);
  rmSync(keyFile);
  await assertOneLine(env, /master key is missing/);
  await (await start(t, { env: { ...env, POSTERN_MASTER_KEY: Buffer.from(key, 'hex').toString('base64') } })).stop();

  new Database(dbFile).exec("insert into kysely_migration values ('9999-future', '2999-01-01T00:00:00.000Z')").close();
  await assertOneLine(env, /newer release/);
  writeFileSync(dbFile, 'not a database'.repeat(100));
  await assertOneLine(env, /cannot open the database/);
});

test('a missing SQLite binary is one line with the command that fixes it', async () => {
  await assertOneLine(
    { NODE_OPTIONS: '--no-addons' },
    /SQLite binary is missing.*npm --prefix .*better-sqlite3.* run install/,
  );
});

test('SIGTERM to `npm start` reaches the server', async (t) => {
  const npm = launch('npm', ['start', '--', '--port', '0'], { env: { POSTERN_DATA_DIR: scratchFolder() } });
  t.after(() => npm.stop());
  await npm.until(/--help/);
  const { code, stderr } = await npm.stop();
  assert.equal(code, 0);
  assert.match(stderr, /finishing open requests/);
});

test('it warns of a misspelt variable and of admin networks that shut the CLI out, and names its database', async (t) => {
  const env = { POSTERN_DATABSE_URL: 'x', POSTERN_SERVICE_HOST: 'x', POSTERN_ADMIN_NETWORKS: '10.0.0.0/8' };
  const { stdout, stderr } = await (await start(t, { cwd: scratchFolder(), env })).stop();
  assert.match(stdout, /Its database is \S+postern\.db/);
  assert.match(stderr, /POSTERN_DATABSE_URL is ignored; did you mean POSTERN_DATABASE_URL.*lacks 127\.0\.0\.1/s);
  assert.doesNotMatch(stderr, /SERVICE_HOST/);
});
