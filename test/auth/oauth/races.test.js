import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SigningKeys } from '../../../dist/src/modules/keys/signing-keys.js';
import { manage } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { mockClock } from '../../support/postern.js';
import { holdBefore } from '../../support/races.js';
import { sharedServer } from '../../support/suite.js';

// Each test stops one request between its read and its write, and lets another overtake it.
const { postern, newClient } = await sharedServer();

test('a redemption that is overtaken finds the code used', async (t) => {
  const flow = (await newClient()).flow();
  const code = await flow.code();
  const finish = await holdBefore(t, postern, /from "grants"/, () => flow.redeem(code));
  assert.equal((await flow.redeem(code)).status, 200);
  assertRefused(await finish(), 400, 'code_reused');
});

test("a redemption that only loses a race does not take the winner's tokens", async (t) => {
  const flow = (await newClient()).flow();
  const code = await flow.code();
  const finish = await holdBefore(t, postern, /^update "grants"/, () => flow.redeem(code));
  const { body } = await flow.redeem(code);
  assertRefused(await finish(), 400, 'invalid_grant', /another request has just redeemed/);
  assert.equal((await flow.client.refresh(body.refresh_token)).status, 200);
});

test("a redemption that comes while the first one's tokens are signed revokes nothing", async (t) => {
  const flow = (await newClient()).flow();
  const code = await flow.code();
  let second;
  const sign = t.mock.method(SigningKeys.prototype, 'sign', async function (...token) {
    sign.mock.restore();
    second = await flow.redeem(code);
    return this.sign(...token);
  });
  assertRefused(await flow.redeem(code), 400, 'invalid_grant', /another request has just redeemed/);
  assert.equal((await flow.client.refresh(second.body.refresh_token)).status, 200);
});

test('a code whose exchange never finished still expires', async (t) => {
  const advance = mockClock(t);
  const flow = (await newClient()).flow();
  const code = await flow.code();
  const finish = await holdBefore(t, postern, /^update "grants"/, () => flow.redeem(code));
  advance(301);
  assertRefused(await flow.redeem(code), 400, 'invalid_grant', /expired/);
  await finish();
});

test('a refresh that is overtaken twice gets the current token, and does not turn the chain back', async (t) => {
  const advance = mockClock(t);
  const client = await newClient();
  const { refresh_token: first } = await client.signIn();
  const finish = await holdBefore(t, postern, /^update "grants"/, () => client.refresh(first));
  const second = (await client.refresh(first)).body.refresh_token;
  const third = (await client.refresh(second)).body.refresh_token;
  assert.equal((await finish()).body.refresh_token, third);
  advance(60);
  assert.equal((await client.refresh(third)).status, 200);
});

test('a refresh does not outlive a revocation that overtakes it', async (t) => {
  const client = await newClient();
  const { refresh_token } = await client.signIn();
  const finish = await holdBefore(t, postern, /^update "grants"/, () => client.refresh(refresh_token));
  await client.post('revoke', { token: refresh_token });
  assertRefused(await finish(), 400, 'invalid_grant');
});

test('an authorization that is resumed twice gives one code', async (t) => {
  const flow = (await newClient()).flow();
  await flow.logIn();
  const { url, ...fields } = flow.consentForm;
  const { location } = await flow.agent.send(url, { form: { ...fields, decision: 'allow' } });
  const finish = await holdBefore(t, postern, /^update "provider_records"/, () => flow.agent.send(location));
  assert.ok((await flow.agent.send(location)).location.searchParams.get('code'));
  assertRefused(await finish(), 409, 'login_request_used');
});

test('a callback does not outlive a cancellation that overtakes it', async (t) => {
  const flow = (await newClient()).flow();
  await flow.begin();
  await flow.postUser();
  const finish = await holdBefore(t, postern, /^update "flows"/, () => flow.agent.send(flow.stateOnlyUrl));
  assertRefused(await send(flow.redirectTo), 400, 'wrong_browser');
  assertRefused(await finish(), 409, 'login_request_cancelled');
});

test('an Allow that is overtaken by its own double click leads to the same place', async (t) => {
  const flow = (await newClient()).flow();
  await flow.logIn();
  const { url, ...fields } = flow.consentForm;
  const click = () => flow.agent.send(url, { form: { ...fields, decision: 'allow' } });
  const finish = await holdBefore(t, postern, /from "users"/, click);
  const { location } = await click();
  assert.equal((await finish()).location?.href, location.href);
});

test('a client that is deleted in the middle of its request gets a 4xx', async (t) => {
  const client = await newClient();
  const finish = await holdBefore(t, postern, /^insert into "flows"/, () => client.flow().begin());
  await manage(client.registration, 'DELETE');
  assertRefused(await finish(), 409, 'conflict');
});
