import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parseEnv } from 'node:util';
import { createProgram } from '../../../dist/src/server/main.js';
import { USER } from '../../support/flow.js';
import { assertRefused, freePort, send } from '../../support/http.js';
import { ADMIN, scratchFolder } from '../../support/postern.js';
import { cli } from '../../support/processes.js';
import { cliOf, sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const { run, json, env } = cliOf(postern);

test('creating a resource prints its metadata, ready to paste', async () => {
  const scopes = ['--scope', 'a,b', '--scope', 'c d', '--scope', 'e=Holds = and, too'];
  const { code, stdout } = await run('resources create --id todo --name Todo --url http://localhost:3002/', ...scopes);
  assert.equal(code, 0);
  const { resource } = await json('resources show', ' todo ');
  assert.deepEqual(JSON.parse(stdout.slice(stdout.indexOf('\n{'))), resource.protected_metadata);
  assert.deepEqual(resource.default_scopes, ['a', 'b', 'c', 'd', 'e']);

  const updated = (await json('resources update todo --scope e --no-registration --reset resource_uri')).resource;
  assert.deepEqual(
    [updated.scopes, updated.disable_dynamic_client_registration, updated.resource_uri],
    [[{ name: 'e', description: 'Holds = and, too' }], true, undefined],
  );
  assert.match((await run('resources show todo')).stderr, /no URL/);
  assert.equal((await run('resources delete todo')).stdout, 'Deleted the resource todo.\n');
});

test('a bridge gets a warning while it does without the verifier, and one for scopes that no resource has', async () => {
  const create =
    'connections create --id web --type bridge --name Web --login-url https://a.example/login --role-scopes r=a,b';
  assert.match((await run(create, '--no-require-verifier')).stderr, /can get that user's access/);
  const { stderr } = await run('connections update web --require-verifier');
  assert.equal(stderr.trim(), 'Warning: role_scopes has a, b, which no resource has yet.');
  const { connection } = await json('connections show web');
  assert.deepEqual([connection.require_verifier, connection.role_scopes], [true, { r: ['a', 'b'] }]);
});

test('a user is found, signed out, disabled and deleted', async () => {
  const client = await newClient();
  const user = { sub: 'cli-user', email: 'cli@example.com', organization_external_id: 'cli-org' };
  const { refresh_token } = await client.signIn(user);
  const [{ id }] = (await json('users list --email cli@example.com')).users;
  assert.equal((await json('consents list --org cli-org --user', id)).consents[0].external_user_id, 'cli-user');
  await run('users revoke', id);
  assertRefused(await client.refresh(refresh_token), 400, 'invalid_grant');
  await run('users disable', id);
  assert.equal((await client.flow().answer(user)).error, 'access_denied');
  await run('users delete', id);
  assert.equal((await run('users list --sub cli-user')).stdout, 'No users.\n');
});

test("a credential's secret is printed once, as lines for an env file", async () => {
  const { stdout } = await run('credentials create --name Backend --scope postern:bridge');
  const [, client_id, client_secret] = /^POSTERN_CLIENT_ID=(.+)\nPOSTERN_CLIENT_SECRET=(.+)$/m.exec(stdout);
  assert.equal((await postern.requestToken({ client_id, client_secret })).body.scope, 'postern:bridge');
  assert.ok(!(await run('credentials show', client_id)).stdout.includes(client_secret));

  const printed = parseEnv(stdout.match(/^POSTERN_.*\n/gm).join(''));
  const { stderr } = await cli(['orgs', 'list'], { env: printed });
  assert.match(stderr, /needs a credential with .*; this command used the one in POSTERN_CLIENT_ID/);
});

test("a client's secret is printed with the URL at which it gets tokens", async () => {
  await run('orgs create --name Printed --external-id printed');
  for (const owner of ['--org printed', `--resource ${(await postern.resource()).id}`]) {
    const { stdout } = await run(`clients create --name Job ${owner}`);
    const printed = parseEnv(stdout.match(/^[A-Z_]+=.*\n/gm).join(''));
    const form = {
      grant_type: 'client_credentials',
      client_id: printed.CLIENT_ID,
      client_secret: printed.CLIENT_SECRET,
    };
    assert.equal((await send(printed.TOKEN_URL, { form })).status, 200, owner);
  }
});

test("a gateway goes by its slug and its URL too, but another resource's id comes first", async () => {
  const { resource } = await json('resources create --name Slugged --upstream http://localhost:8080/mcp');
  for (const name of ['slugged', resource.resource_uri])
    assert.equal((await json('resources show', name)).resource.id, resource.id);
  assert.equal((await json('clients create --name Job --resource slugged')).client.resource_id, resource.id);
  await run('resources create --id slugged --name Other');
  assert.equal((await json('resources show slugged')).resource.name, 'Other');
  const remove = async () => (await run('resources delete slugged')).code;
  assert.deepEqual([await remove(), await remove()], [0, 1]);
});

test('a list has all its pages, and lines up in any script', async () => {
  for (let count = 0; count < 101; count++)
    await postern.must('POST', '/resources', { name: count ? 'abcdef' : '日本語' });
  assert.equal((await json('resources list')).resources.length, await postern.count('resources'));
  const lines = (await run('resources list')).stdout.split('\n');
  const [wide, narrow] = ['日本語', 'abcdef'].map((name) => lines.find((line) => line.includes(name)).split(name)[1]);
  assert.equal(wide, narrow);
});

test("users' text cannot control the terminal", async () => {
  const name = 'a\x1b[2J\x9b\r\n\u202eb';
  await (await newClient()).signIn({ ...USER, sub: 'escapes', name });
  const [user] = (await json('users list --sub escapes')).users;
  assert.equal(user.name, name);
  for (const args of ['users list', `users show ${user.id}`, 'users list --json', 'users show \x1b[2J', '\x1b[2J']) {
    const { stdout, stderr } = await run(args);
    assert.match(stdout + stderr, /^[\n\x20-\x7e]+$/, args);
  }
});

test('failure exits 1 and wrong usage 2, each with its cause on standard error', async () => {
  for (const [args, status, message] of [
    ['resources show nope --json', 1, /no resource with the id nope/],
    [
      'resources create --name N --access-token-expiry soon',
      1,
      /access_token_expiry must be a whole number \(--access-token-expiry, in seconds\)/,
    ],
    ['connections create --client-secret=hunter2', 2, /^(?!.*hunter2).*prompt or standard input/s],
    ['resources create', 2, /--name/],
    ['resources update nope', 2, /nothing to change/],
    ['resources create --name N --upstream http://a.test --upstream=http://b.test', 2, /--upstream takes one value/],
    ['resources update nope --name N --reset name', 2, /name cannot be both set and reset/],
    ['resouces list', 2, /Did you mean resources/],
  ]) {
    const { code, stdout, stderr } = await run(args);
    assert.deepEqual([code, stdout], [status, ''], args);
    assert.match(stderr, message);
  }
});

test('no command takes a single-value flag twice, or a flag with its --no- form', async () => {
  const below = (command) => [command, ...command.commands.flatMap(below)];
  const wordsOf = ({ parent }, name) => (parent ? [...wordsOf(parent, parent.name()), name] : []);
  // With no action, nothing runs, so one program can parse them all.
  const program = createProgram();
  for (const command of below(program)) {
    command.configureOutput({ writeErr: () => undefined, outputError: () => undefined });
    if (!command.commands.length) command.action(() => undefined);
  }
  const refusal = (words) =>
    program.parseAsync(words, { from: 'user' }).then(
      () => '',
      ({ message }) => message,
    );
  for (const command of below(program)) {
    const words = wordsOf(command, command.name());
    for (const { long, short = long, required, negate, parseArg } of command.options) {
      const opposite = long.replace('--no-', '--');
      if (required && !parseArg && long !== '--config')
        assert.match(await refusal([...words, `${long}=a`, short, 'b']), /takes one value/, `${words} ${long}`);
      if (negate && command.options.some((option) => option.long === opposite)) {
        assert.match(await refusal([...words, long, opposite]), /cannot both/, `${words} ${long}`);
        assert.match(await refusal([...words, opposite, long]), /cannot both/, `${words} ${long}`);
      }
    }
  }
  for (const [args, message] of [
    ['events -n 1 --limit 2', /--limit takes one value/],
    ['events list -n1 -n2', /--limit takes one value/],
    ['events --since 1h --since 2h', /--since takes one value/],
    ['--data-dir a users list --data-dir b', /--data-dir takes one value/],
    ['orgs create --name N --metadata a=1 --metadata a=2', /a is given more than once/],
    ['orgs create --name N --metadata a=1 --metadata b=2', /^$/],
    ['clients create --name N --scope a --scope b --audience a --audience b --claim a=1 --claim b=2', /^$/],
    ['users delete someone -y --yes', /^$/],
  ])
    assert.match(await refusal(args.split(' ')), message, args);
});

test('a stopped server, a wrong credential and a missing one are told apart', async () => {
  for (const [variables, message] of [
    [
      { ...env, POSTERN_API_URL: `http://127.0.0.1:${await freePort()}` },
      /cannot reach Postern at .* is the server running\?/,
    ],
    [{ ...env, POSTERN_CLIENT_SECRET: 'wrong' }, /refuses the credential in POSTERN_CLIENT_ID/],
    [{ POSTERN_DATA_DIR: scratchFolder() }, /there is no .*credentials\.env; start the server/],
  ]) {
    const { code, stderr } = await cli(['users', 'list'], { env: variables });
    assert.equal(code, 1);
    assert.match(stderr, message);
  }
});

test('credentials.env is read as editors save it', async () => {
  const lines = [
    `export POSTERN_CLIENT_ID="${ADMIN.client_id}"`,
    '  ',
    `  POSTERN_CLIENT_SECRET='${ADMIN.client_secret}'`,
    `POSTERN_API_URL = ${postern.url} # local`,
  ];
  const folder = scratchFolder();
  for (const encoding of ['utf8', 'utf16le']) {
    writeFileSync(join(folder, 'credentials.env'), Buffer.from(`\ufeff${lines.join('\r\n')}`, encoding));
    const { code, stderr } = await cli(['--data-dir', folder, 'credentials', 'list']);
    assert.equal(code, 0, stderr);
  }
});

test('a credentials.env without an address is refused, not sent to the default one', async () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'credentials.env'), 'POSTERN_CLIENT_ID=a\nPOSTERN_CLIENT_SECRET=b\nPOSTERN_API_URL=\n');
  const { stderr } = await cli(['--data-dir', folder, 'users', 'list'], { env: { POSTERN_URL: postern.url } });
  assert.match(stderr, /credentials\.env must set POSTERN_API_URL/);
});
