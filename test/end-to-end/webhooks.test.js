import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { decodeJwt } from 'jose';
import { Webhook } from 'standardwebhooks';
import { browserTest } from '../support/chromium.js';
import { TestClient } from '../support/flow.js';
import { Reader, withPage } from '../support/guide.js';
import { freePort, send } from '../support/http.js';
import { blockWith } from '../support/manual.js';
import { callbackUrl } from '../support/mcp-client.js';
import { assertSound, click } from '../support/pages.js';
import { startScript } from '../support/processes.js';
import { standIn } from '../support/stand-in.js';

browserTest('docs/webhooks.md works as written: by the bridge and by single sign-on, one sub', async (t, newPage) => {
  const [reader, peer, page] = [await Reader.start(t), await standIn(t), await newPage()];
  const [loginPort, backendPort] = [await freePort(), await freePort()];
  Object.assign(reader.swaps, {
    ':3001': `:${loginPort}`,
    ':3003': `:${backendPort}`,
    'https://acme.okta.com': peer.url,
    'node bin/postern.js': 'postern',
  });
  await reader.sh(blockWith('README.md', 'resources create').split('\n\n')[0]);
  const credential = parseEnv(readFileSync(join(reader.cwd, 'data/login.env'), 'utf8'));
  const loginEnv = { POSTERN_URL: reader.url, PORT: loginPort, ...credential };
  await startScript(t, ['docs/examples/login-page.js'], { env: loginEnv });

  const redirectUri = await callbackUrl(t);
  const resource = { issuer: `${reader.url}/resources/todo` };
  const client = await TestClient.register(reader.postern, resource, { redirect_uris: [redirectUri] });
  async function claimsAfter(logIn) {
    const flow = client.flow();
    await page.goto(flow.url);
    await logIn();
    await click(page, 'Allow');
    await page.waitForURL(`${redirectUri}?*`);
    return decodeJwt((await flow.redeem(new URL(page.url()).searchParams.get('code'))).body.access_token);
  }
  async function bySingleSignOn(sub, email) {
    peer.user = { sub, email };
    await page.getByLabel('Email').fill(email);
    await page.getByLabel('Email').press('Enter');
  }
  const byBridge = await claimsAfter(() => click(page, 'Sign in as Demo Editor'));

  await withPage('docs/webhooks.md', async (block) => {
    const [setUp, script] = block('webhooks create').split(/\s*node /);
    const secret = (await reader.sh(`${setUp}\necho "$POSTERN_WEBHOOK_SECRET"`)).trim().split('\n').at(-1);
    const backend = await startScript(t, [script.trim()], {
      env: { POSTERN_WEBHOOK_SECRET: secret, PORT: backendPort },
    });
    assert.match(await reader.sh(block('webhooks test')), /^Delivered: it answered 204/);

    const bySso = await claimsAfter(() => bySingleSignOn('okta-1', 'editor@example.com'));
    assert.deepEqual([byBridge.sub, bySso.sub, bySso.external_sub], ['user-1', 'user-1', 'okta-1']);
    await backend.until(/^user\.first_login user-1$/m);
    const listed = await reader.sh(block('users list'));
    assert.deepEqual([listed.match(/^usr_/gm).length, listed.match(/^dlv_.* login +200/gm).length], [2, 1]);

    await page.goto(client.flow().url);
    await bySingleSignOn('user-2', 'stranger@example.com');
    await page.getByText('You have no account here. Ask your admin to invite you.').waitFor();
    await assertSound(page, 'login-denied');
    const forged = await send(`http://localhost:${backendPort}/postern`, { json: { type: 'login' } });
    assert.equal(forged.status, 401);

    const [rawBody, time] = ['{"type":"webhook.test"}', new Date()];
    const headers = {
      'webhook-id': 'evt_1',
      'webhook-timestamp': String(Math.floor(time / 1000)),
      'webhook-signature': new Webhook(secret).sign('evt_1', time, rawBody),
    };
    const given = { rawBody, headers, process: { env: { POSTERN_WEBHOOK_SECRET: secret } } };
    assert.deepEqual(await reader.js(block('verifyWebhook'), given, 'payload'), { type: 'webhook.test' });
  });
});
