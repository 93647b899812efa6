import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Postern, verifyWebhook, WebhookError } from 'postern/sdk';
import { Webhook } from 'standardwebhooks';
import { newServer } from '../support/config.js';
import { ADMIN } from '../support/postern.js';
import { newReceiver } from '../support/webhooks.js';

const SECRET = `whsec_${btoa('k'.repeat(32))}`;
const PAYLOAD = { type: 'user.update', timestamp: '2027-01-01T00:00:00.000Z', data: { message: 'Zoë 🚪' } };
const BODY = JSON.stringify(PAYLOAD);

/** Signed by the specification's own library. */
function headersOf(age = 0) {
  const time = new Date(Date.now() - age * 1000);
  return {
    'webhook-id': 'evt_1',
    'webhook-timestamp': String(Math.floor(time / 1000)),
    'webhook-signature': new Webhook(SECRET).sign('evt_1', time, BODY),
  };
}

test("verifyWebhook takes each framework's body and headers, and any one right signature", () => {
  const headers = headersOf(290);
  const shouted = Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toUpperCase(), [value]]));
  const several = { ...headers, 'webhook-signature': `v1a,AAAA v1,BBBB ${headers['webhook-signature']}` };
  for (const body of [BODY, Buffer.from(BODY), new TextEncoder().encode(BODY).buffer])
    for (const each of [headers, new Headers(headers), shouted, several])
      assert.deepEqual(verifyWebhook(body, each, `${SECRET}\n`), PAYLOAD);
});

test('it refuses a request that is forged, changed, old or from the future, and says why', () => {
  for (const [headers, message, body = BODY] of [
    [{ ...headersOf(), 'webhook-id': 'evt_2' }, /signature is wrong/],
    [{ ...headersOf(400), 'webhook-timestamp': headersOf()['webhook-timestamp'] }, /signature is wrong/],
    [{ ...headersOf(), 'webhook-signature': 'v1,' }, /signature is wrong/],
    [headersOf(), /signature is wrong/, `${BODY}\n`],
    [headersOf(310), /over 5 minutes/],
    [headersOf(-310), /over 5 minutes/],
    [{}, /webhook-id header is missing/, {}],
  ])
    assert.throws(
      () => verifyWebhook(body, headers, SECRET),
      (error) => error instanceof WebhookError && message.test(error.message),
    );
});

test("a mistake in the caller's own code is a TypeError that names it", () => {
  assert.throws(() => verifyWebhook(PAYLOAD, headersOf(), SECRET), /^TypeError: body must be the raw text/);
  for (const secret of [undefined, '', 'whsec_', SECRET.slice(6)])
    assert.throws(() => verifyWebhook(BODY, headersOf(), secret), /^TypeError: secret must be/);
});

test('the client creates, tests, retries and rotates', async (t) => {
  const [{ url }, receiver] = [await newServer(t), await newReceiver(t)];
  const { webhooks } = new Postern({ url, clientId: ADMIN.client_id, clientSecret: ADMIN.client_secret });
  const { webhook } = await webhooks.create({ url: receiver.url, event_types: ['user'] });
  const { plain_secret } = await webhooks.rotateSecret(webhook.id);
  const tested = await webhooks.test(webhook.id);
  const retried = await webhooks.deliveries(webhook.id).retry(tested.id);
  assert.deepEqual((await webhooks.deliveries(webhook.id).list()).items, [retried, tested]);
  const sent = receiver.seen.map(({ body, headers }) => verifyWebhook(body, headers, plain_secret).type);
  assert.deepEqual(sent, ['webhook.test', 'webhook.test']);
});
