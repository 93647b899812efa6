import assert from 'node:assert/strict';
import { test } from 'node:test';
import { clientWith, submit } from '../../support/connections.js';
import { assertRefused, send } from '../../support/http.js';
import { mockClock } from '../../support/postern.js';
import { standIn, viaProvider } from '../../support/stand-in.js';
import { cliOf, sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();
const rowsOf = ({ text }) =>
  [...text.matchAll(/<tr>(.*?)<\/tr>/gs)].map(([, row]) =>
    row
      .replace(/<[^>]+>/g, ' ')
      .replace(/\s+/g, ' ')
      .trim(),
  );

async function testOf(fields) {
  const client = await clientWith(postern, fields);
  const { test_url } = await postern.must('POST', `/connections/${client.connections[0].id}:test`);
  return () => Object.assign(client.flow(), { url: test_url });
}

test('it shows the claims and how they were mapped, also before the connection is enabled, and makes nothing', async (t) => {
  const peer = await standIn(t, { claims: { team: ['<b>'], tenant: 'new-tenant' } });
  const fields = {
    claim_mapping: { groups: 'team' },
    organization_claim: 'tenant',
    role_scopes: { '<b>': ['todo:read'] },
  };
  const newFlow = await testOf({ ...peer.oidc, ...fields, disabled: true });
  for (const time of [1, 2]) {
    const page = await viaProvider(newFlow());
    assert.equal(page.status, 200, time);
    for (const row of [
      'sub subject-1 sub',
      'groups [&quot;&lt;b&gt;&quot;] team',
      'external_oid new-tenant',
      'tenant new-tenant',
      'scopes allowed by role_scopes [&quot;todo:read&quot;]',
    ]) {
      assert.ok(rowsOf(page).includes(row), `${row} in ${rowsOf(page).join('\n')}`);
    }
    assert.doesNotMatch(page.text, /provider-access-token|eyJ/);
  }
  for (const table of ['users', 'organizations', 'grants']) assert.equal(await postern.count(table), 0, table);
});

test('it says what went wrong and how to fix it, with the claims if there are any', async (t) => {
  const peer = await standIn(t);
  const limited = await viaProvider((await testOf({ ...peer.oidc, role_scopes: { admin: ['todo:read'] } }))());
  assertRefused(limited, 403, 'no_scope_allowed', /role_scopes are for admin/);
  assert.ok(rowsOf(limited).includes('email ada@example.com'));
  assertRefused(
    await viaProvider((await testOf({ ...peer.oidc, client_secret: 'old' }))()),
    424,
    'provider_credentials_refused',
    /--secret-stdin/,
  );
});

test('a bridge and passwords can be tested too', async () => {
  const bridged = (
    await testOf({ type: 'bridge', name: 'B', login_url: 'https://app.example.com', require_verifier: true })
  )();
  assert.ok(rowsOf(await bridged.logIn()).includes('sub user-1'));

  const flow = (await testOf({ type: 'password', name: 'P' }))();
  const user = { email: 'ada@example.com', password: 'four plain words long' };
  await postern.must('POST', '/users', user);
  flow.page = await flow.begin();
  assert.ok(rowsOf(await submit(flow, user)).includes('email ada@example.com'));
});

test('the CLI prints the link, which lasts an hour and is for one connection', async (t) => {
  const peer = await standIn(t);
  const [first, second] = (await clientWith(postern, peer.oidc, peer.oidc)).connections;
  const [link] = /^http\S+/m.exec((await cliOf(postern).run('connections test', first.id)).stdout);
  assert.equal((await send(link)).location.origin, peer.origin);
  for (const url of [link.replace(first.id, second.id), link.replace('=1', '=2'), link.replace(/\?.*/, '')])
    assertRefused(await send(url), 400, 'invalid_link');
  mockClock(t)(3600);
  assertRefused(await send(link), 400, 'invalid_link');
});
