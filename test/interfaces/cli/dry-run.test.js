import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { CONFIG, folderWith, LOGIN, newServer } from '../../support/config.js';
import { newGateway } from '../../support/gateway.js';
import { freePort } from '../../support/http.js';
import { cliOf } from '../../support/suite.js';

test('--dry-run and apply show the impact, and lists and objects then show what is broken', async (t) => {
  const postern = await newServer(t);
  const { run, json } = cliOf(postern);
  await postern.apply(CONFIG);
  await postern.signedIn();
  const before = await postern.exported();
  const IMPACT =
    /! The resource todo \(Todo\) is left with no way to sign in\.\n! 1 user, 1 grant and 1 client lose access\..*offline/s;
  const file = join(
    folderWith({ 'a.json': JSON.stringify({ connections: [{ ...LOGIN, disabled: true }] }) }),
    'a.json',
  );
  for (const words of [
    'connections delete login',
    'connections disable login',
    'connections update login --no-default',
    `apply ${file}`,
  ]) {
    const { stdout } = await run(`${words} --dry-run`);
    assert.match(stdout, IMPACT, words);
    assert.match(stdout, /nothing was changed/);
  }
  for (const words of [
    'orgs domains add acme other.example',
    'orgs domains delete acme acme.example',
    'orgs create --name New',
  ])
    assert.match((await run(`${words} --dry-run`)).stdout, /^Nobody loses access/, words);
  assert.equal((await json('orgs disable acme --dry-run')).impact.clients, 1);
  assert.deepEqual(await postern.exported(), before);

  assert.match((await run(`apply ${file}`)).stdout, IMPACT);
  assert.match((await run('resources list')).stdout, /^todo .* no way to sign in$/m);
  assert.match(
    (await run('resources show todo')).stderr,
    /nobody can sign in to this server.*run: postern connections create/,
  );
});

test("the doctor fails while a gateway's upstream is down", async (t) => {
  const postern = await newServer(t);
  const { url } = await newGateway(t, postern, {
    upstream_url: `http://127.0.0.1:${await freePort()}/mcp`,
    connection: { type: 'password' },
  });
  const { code, stdout } = await cliOf(postern).run(`doctor ${url}`);
  assert.equal(code, 1);
  assert.match(stdout, /✗ Upstream.*cannot be reached.*Found 1 fault/s);
});
