import assert from 'node:assert/strict';
import { test } from 'node:test';
import { verifyWebhook } from 'postern/sdk';
import { newServer } from '../../support/config.js';
import { cliOf } from '../../support/suite.js';
import { newReceiver, replyWith } from '../../support/webhooks.js';

test('a webhook is created, tested and retried, and a failed delivery fails the command', async (t) => {
  const postern = await newServer(t);
  const { run, json } = cliOf(postern);
  const [todo, notes] = [await postern.resource(), await postern.resource()];
  const receiver = await newReceiver(t, replyWith('\u001b[2JNo', 500));
  const made = await run(`webhooks create --id backend --url ${receiver.url} --event user,consent`);
  const { webhook } = await json(`webhooks update backend --resource ${todo.id} --resource ${notes.resource_uri}`);
  assert.deepEqual(webhook.resource_ids, [todo.id, notes.id]);
  const [, secret] = /^POSTERN_WEBHOOK_SECRET=(.+)$/m.exec(made.stdout);

  const failed = await run('webhooks test backend');
  assert.equal(failed.code, 1);
  assert.match(failed.stdout, /^Not delivered: it answered 500 \(\d+ ms\)\.\nIts answer: \P{Cc}*No\n$/u);
  const [{ body, headers }] = receiver.seen;
  assert.equal(verifyWebhook(body, headers, secret).type, 'webhook.test');

  receiver.answer = replyWith('');
  const [{ id }] = (await json('deliveries list --webhook backend --outcome failure --event webhook.test')).deliveries;
  const retried = await run(`deliveries retry ${id} --webhook backend`);
  assert.deepEqual([retried.code, /^Delivered: it answered 200/.test(retried.stdout)], [0, true]);
  assert.match((await run('deliveries retry --help')).stdout, /postern deliveries retry dlv_123 +--webhook ID/);
});
