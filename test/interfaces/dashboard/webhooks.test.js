import assert from 'node:assert/strict';
import { test } from 'node:test';
import { verifyWebhook } from 'postern/sdk';
import { newServer } from '../../support/config.js';
import { newOperator, signInOperator } from '../../support/dashboard.js';
import { eventually } from '../../support/gateway.js';
import { mockClock } from '../../support/postern.js';
import { newReceiver, newWebhook, replyWith } from '../../support/webhooks.js';

const secretOn = ({ words }) => /POSTERN_WEBHOOK_SECRET=(whsec_[\w+/]+=)/.exec(words)?.[1];

test('an operator adds a webhook, tests it, sees it fail, retries and rotates its secret', async (t) => {
  const postern = await newServer(t);
  const advance = mockClock(t);
  const [operator, receiver] = [await signInOperator(postern), await newReceiver(t, replyWith('Thanks'))];
  const typed = { url: ` ${receiver.url}/hook `, name: 'Backend', event_types: 'organization, user' };
  const made = await operator.submit('/dashboard/new/webhook', 'Save', typed);
  const [home, secret] = [made.path.replace(/\?.*/, ''), secretOn(made)];
  assert.equal(secretOn(await operator.open(home)), undefined);

  const tested = await operator.submit(home, 'Send test');
  assert.match(tested.rows[0], /^webhook\.test ?Thanks ?200 ?\d+ ms/);
  const verified = (key) => verifyWebhook(receiver.seen.at(-1).body, receiver.seen.at(-1).headers, key).type;
  assert.equal(verified(secret), 'webhook.test');

  advance(1);
  receiver.answer = replyWith('Out of memory', 500);
  assert.match((await operator.submit(home, 'Send test')).words, /sent, and failed: it answered 500/);
  advance(1);
  await postern.must('POST', '/organizations', { display_name: 'Acme' });
  await eventually(async () => (await operator.open(`${home}/deliveries?outcome=failure`)).rows.length === 2);
  assert.match((await operator.open('/dashboard')).words, /Backend.* failed at/);
  assert.match((await operator.open('/dashboard/webhooks')).rows[0], /Backend.*Failing/);

  advance(1);
  receiver.answer = replyWith('Thanks');
  const retried = await operator.submit(`${home}/deliveries?outcome=failure`, 'Retry');
  assert.match(retried.rows[0], /^organization\.create ?Thanks ?200/);
  assert.doesNotMatch((await operator.open('/dashboard')).words, /Backend.* (failed at|has refused)/);

  const rotated = secretOn(await operator.submit(`${home}/rotate-secret`, 'Rotate secret'));
  await operator.submit(home, 'Send test');
  assert.deepEqual([rotated === secret, verified(rotated)], [false, 'webhook.test']);
});

test('a viewer sees the deliveries, and can send nothing', async (t) => {
  const postern = await newServer(t);
  const webhook = await newWebhook(t, postern, { event_types: ['user'] });
  const { delivery } = await postern.must('POST', `${webhook.route}:test`);
  const viewer = await newOperator(postern, 'viewer');
  const home = `/dashboard${webhook.route}`;
  const page = await viewer.open(home);
  assert.match(page.rows[0], /webhook\.test/);
  assert.doesNotMatch(page.words, /Send test|Retry|Rotate/);
  const { csrf_token } = page.form('Sign out').fields;
  for (const action of ['test', `deliveries/${delivery.id}/retry`, 'rotate-secret'])
    assert.equal((await viewer.open(`${home}/${action}`, { form: { csrf_token } })).status, 403);
  assert.equal(webhook.seen.length, 1);
});
