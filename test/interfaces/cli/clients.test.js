import assert from 'node:assert/strict';
import { createPublicKey } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { exportPKCS8 } from 'jose';
import { createProgram } from '../../../dist/src/server/main.js';
import { freePort, send } from '../../support/http.js';
import { newKey, newMachine } from '../../support/machines.js';
import { scratchFolder } from '../../support/postern.js';
import { BIN, cli, launch } from '../../support/processes.js';
import { cliOf, sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();
const { run, json, env } = cliOf(postern);

/** Runs the command on a pseudo-terminal, and types once it has asked. */
async function onTerminal(args, question, typed) {
  const running = launch('script', ['-qec', `'${process.execPath}' '${BIN}' ${args}`, '/dev/null'], {
    env,
    isInteractive: true,
  });
  await running.until(question);
  running.type(typed);
  return running.ended;
}
const onLinux = { skip: process.platform !== 'linux' && "it needs util-linux's script" };

test('input is taken as people type it', async () => {
  const { organization } = await json('orgs create --name Ærø日本 --external-id acme --metadata url=a?b=c');
  assert.deepEqual([organization.display_name, organization.metadata], ['Ærø日本', { url: 'a?b=c' }]);
  const flags = [
    '--scope',
    'a,b',
    '--scope',
    'c d',
    '--claim',
    'dsn=host=db, port=5',
    '--expiry',
    ' 900 ',
    '--audience',
    'My API, v2',
  ];
  const { client, warnings } = await json('clients create --name Развёртка --org', ' acme ', ...flags);
  assert.deepEqual(client.audience, ['My API, v2']);
  assert.match(warnings[0], /is one string/);
  assert.deepEqual(
    [client.name, client.organization_id, client.scopes, client.custom_claims, client.expiry],
    ['Развёртка', organization.id, ['a', 'b', 'c', 'd'], [{ key: 'dsn', value: 'host=db, port=5' }], 900],
  );
  assert.match(
    (await run('clients list --org', ` ${organization.id}`)).stdout,
    /^ID +NAME +KIND.*\nm2morg_\w+ +Развёртка +machine/,
  );
  assert.deepEqual(
    (await json('clients update', ` ${client.id}\n`, '--reset', 'custom_claims')).client.custom_claims,
    [],
  );
  await json('orgs delete acme');
  assert.equal((await run('clients show', client.id)).code, 1);
});

test("a refusal has the API's own words, and the flag", async () => {
  const { organization, clients } = await newMachine(postern);
  for (const [flags, body, flag] of [
    ['--claim sub=x', { custom_claims: [{ key: 'sub', value: 'x' }] }, '--claim'],
    ['--claim a=1 --claim a=2', { custom_claims: [{ key: 'a' }, { key: 'a' }] }, '--claim'],
    ['--expiry 0', { expiry: 0 }, '--expiry, in seconds'],
  ]) {
    const { message } = (await postern.api('POST', clients, { name: 'N', ...body })).body;
    const { code, stderr } = await run(`clients create --name N --org ${organization.id} ${flags}`);
    assert.deepEqual([code, stderr], [1, `postern: ${message} (${flag})\n`]);
  }
  for (const [args, status, message] of [
    ['--org nobody', 1, /no organization with the id or external_id nobody/],
    ['--scope a', 2, /either --org or --resource/],
    ['--claim novalue', 2, /key=value/],
    ['--audiance a', 2, /Did you mean --audience/],
  ]) {
    const { code, stderr } = await run(`clients create --name N ${args}`);
    assert.equal(code, status);
    assert.match(stderr, message);
  }
});

test('a secret is brought along, rotated, and used by `token`', async () => {
  const resource = await postern.resource();
  const old = 'an-existing-secret-of-32-characters';
  await cli(`clients create --resource ${resource.id} --name Agent --id agent --secret-stdin`.split(' '), {
    env,
    input: `${old}\r\n`,
  });
  const token = (input, variables = { POSTERN_URL: postern.url }) =>
    cli('token --client-id agent --scope todo:read --json'.split(' '), { env: variables, input });
  assert.equal(JSON.parse((await token(old)).stdout).scope, 'todo:read');

  const { plain_secret } = await json('clients secrets create agent --expire-time 2099-01-01');
  await json('clients secrets delete agent', (await json('clients secrets list agent')).secrets[0].id);
  assert.match((await run('clients show agent')).stdout, new RegExp(`${plain_secret.slice(-4)} +active .* 2099-01-01`));
  assert.deepEqual([(await token(old)).code, (await token(plain_secret)).code, (await token('')).code], [1, 0, 2]);
  assert.match(
    (await token(old, { POSTERN_URL: `http://127.0.0.1:${await freePort()}` })).stderr,
    /is the server running/,
  );
});

test('a public key is read as PEM, a JWK or a set, and a private one is not sent', async () => {
  const [key, machine, file] = [await newKey('own-name'), await newMachine(postern), join(scratchFolder(), 'key')];
  const pem = createPublicKey({ key: key.jwk, format: 'jwk' }).export({ format: 'pem', type: 'spki' });
  for (const text of [
    pem.replaceAll('\n', '\r\n  '),
    pem.replaceAll('\n', '\r'),
    `\ufeff${JSON.stringify(key.jwk)}`,
    JSON.stringify({ keys: [key.jwk] }),
  ]) {
    await postern.must('PATCH', machine.route, { jwks: null, jwks_uri: `${postern.url}/keys` });
    writeFileSync(file, text);
    await json('clients update', machine.client_id, '--public-key', file);
    assert.equal(
      (await send(`${postern.url}/oauth/token`, { form: await key.proof(machine.client_id, postern.url) })).status,
      200,
    );
  }
  writeFileSync(file, await exportPKCS8(key.privateKey));
  assert.match((await run('clients update', machine.client_id, '--public-key', file)).stderr, /holds a private key/);
});

test('on a terminal, delete asks first', onLinux, async () => {
  const machine = await newMachine(postern);
  for (const [typed, code, status] of [
    ['\r', 1, 200],
    ['y\r', 0, 404],
  ]) {
    const result = await onTerminal(
      `clients delete ${machine.client_id}`,
      /Delete the client "Machine".*\[y\/N\]/,
      typed,
    );
    assert.deepEqual([result.code, (await postern.api('GET', machine.route)).status], [code, status]);
  }
});

test('on a terminal, the secret is asked for and not shown', onLinux, async () => {
  const { client_id, client_secret } = await newMachine(postern);
  const { stdout } = await onTerminal(`token --client-id ${client_id}`, /Client secret: /, `${client_secret}\r`);
  assert.match(stdout, /^ey[\w.-]+\r?$/m);
  assert.ok(!stdout.includes(client_secret));
});

test('every command has help with an example of itself', () => {
  const visit = (command, words) => {
    let help = '';
    const writeOut = (text) => {
      help += text;
    };
    command.configureOutput({ writeOut }).outputHelp();
    assert.ok(help.includes(`Examples:\n  ${words}`), words);
    return 1 + command.commands.reduce((count, child) => count + visit(child, `${words} ${child.name()}`), 0);
  };
  assert.ok(visit(createProgram(), 'postern') > 50);
});
