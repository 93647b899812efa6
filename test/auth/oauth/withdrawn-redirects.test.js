import assert from 'node:assert/strict';
import { test } from 'node:test';
import { LOOPBACK, manage, REMOTE } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { sharedServer } from '../../support/suite.js';

const { newClient } = await sharedServer();

/** Leaves the client with another redirect URI than the one that its flows use. */
async function withdraw({ id, registration }) {
  const metadata = { client_id: id, redirect_uris: [REMOTE], token_endpoint_auth_method: 'none' };
  const { status, text } = await manage(registration, 'PUT', metadata);
  assert.equal(status, 200, text);
}

function assertLeadsNowhere(page) {
  assertRefused(page, 400, 'redirect_uri_mismatch');
  assert.ok(!page.text.includes(new URL(LOOPBACK).host), page.text);
}

for (const decision of ['allow', 'deny']) {
  test(`"${decision}" neither redirects nor links to a URI that was withdrawn behind the consent page`, async () => {
    const flow = (await newClient()).flow();
    await flow.logIn();
    await withdraw(flow.client);
    assertLeadsNowhere(await flow.decide(decision));
  });
}

test('a URI that is withdrawn between the consent and the redirect gets no code', async () => {
  const flow = (await newClient()).flow();
  await flow.logIn();
  const { url, ...fields } = flow.consentForm;
  const { location } = await flow.agent.send(url, { form: { ...fields, decision: 'allow' } });
  await withdraw(flow.client);
  assertLeadsNowhere(await flow.agent.visit(location));
});

test('a code is of no use once the URI that it went to is withdrawn', async () => {
  const flow = (await newClient()).flow();
  const code = await flow.code();
  await withdraw(flow.client);
  const answer = await flow.redeem(code);
  assertRefused(answer, 400, 'redirect_uri_mismatch');
  assert.equal(answer.body.error, 'invalid_grant');
});

test('a grant whose code was redeemed outlives its redirect URI', async () => {
  const client = await newClient();
  const { refresh_token } = await client.signIn();
  await withdraw(client);
  assert.equal((await client.refresh(refresh_token)).status, 200);
});
