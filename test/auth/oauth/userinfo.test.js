import assert from 'node:assert/strict';
import { test } from 'node:test';
import { USER } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { mockClock } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const PERSON = { ...USER, email_verified: true, given_name: 'Given', roles: ['admin'], phone_number: '+14155550100' };

const userinfo = (issuer, token, method) =>
  send(`${issuer}/oauth/userinfo`, { method, headers: { authorization: `Bearer ${token}` } });

test('the access token gets the claims of its OpenID scopes, and no others', async () => {
  const client = await newClient();
  const { issuer } = client.resource;
  for (const [scope, claims] of [
    ['openid', {}],
    ['openid email', { email: USER.email, email_verified: true }],
    ['openid profile', { name: 'Given', given_name: 'Given' }],
  ]) {
    const { access_token } = await client.signIn(PERSON, { scope });
    const answers = [
      await userinfo(issuer, access_token),
      await userinfo(postern.url, access_token, 'POST'),
      await send(`${issuer}/oauth/userinfo`, { form: { access_token } }),
    ];
    for (const { body } of answers) assert.deepEqual(body, { sub: USER.sub, ...claims });
  }
});

test('a token without openid is told which scope it lacks', async () => {
  const client = await newClient();
  const answer = await userinfo(client.resource.issuer, (await client.signIn(PERSON, { scope: 'email' })).access_token);
  assertRefused(answer, 403, 'insufficient_scope');
  assert.match(answer.headers.get('www-authenticate'), /^Bearer error="insufficient_scope".*scope="openid"/);
});

test("no token, an ID token, a machine's, another issuer's, and a dead one are 401", async (t) => {
  const advance = mockClock(t);
  const [client, other] = [await newClient(), await newClient()];
  const signIn = (each, sub = 'user-1') => each.signIn({ ...USER, sub }, { scope: 'openid' });
  const [good, revoked, disabled] = [await signIn(client), await signIn(client), await signIn(client, 'disabled')];
  await client.post('revoke', { token: revoked.refresh_token });
  await postern.must('PATCH', `/users/${(await postern.must('GET', '/users?sub=disabled')).users[0].id}`, {
    disabled: true,
  });
  const machine = await postern.tokenOf(await newMachine(postern, {}, client.resource));

  async function assertChallenged(token) {
    const { status, headers } = await userinfo(client.resource.issuer, token);
    assert.deepEqual([status, /^Bearer/.test(headers.get('www-authenticate'))], [401, true], token);
  }
  const foreign = (await signIn(other)).access_token;
  for (const token of [
    '',
    good.id_token,
    good.refresh_token,
    machine,
    foreign,
    revoked.access_token,
    disabled.access_token,
  ]) {
    await assertChallenged(token);
  }
  assert.equal((await userinfo(client.resource.issuer, good.access_token)).status, 200);
  advance(3601);
  await assertChallenged(good.access_token);
});
