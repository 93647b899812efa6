import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { Client, StreamableHTTPClientTransport, UnauthorizedError } from '@modelcontextprotocol/client';
import { Postern } from 'postern/sdk';
import { browserTest } from '../support/chromium.js';
import { TestClient } from '../support/flow.js';
import { Reader, withPage } from '../support/guide.js';
import { freePort } from '../support/http.js';
import { callbackUrl, memoryProvider } from '../support/mcp-client.js';
import { assertSound, click } from '../support/pages.js';
import { startScript } from '../support/processes.js';

/** The official client, signed in through the example login page. `choose` fills in the consent page. */
async function connect(t, page, url, choose) {
  const authProvider = memoryProvider(await callbackUrl(t));
  const transport = () => new StreamableHTTPClientTransport(new URL(url), { authProvider });
  async function signIn(fillIn) {
    await page.goto(String(authProvider.saved.signIns.at(-1)));
    await click(page, 'Demo Consultant');
    await fillIn?.();
    await click(page, 'Allow');
    await page.waitForURL(`${authProvider.redirectUrl}?*`);
    await transport().finishAuth(new URL(page.url()).searchParams);
  }
  const client = new Client({ name: 'test', version: '1.0.0' });
  t.after(() => client.close());
  await assert.rejects(client.connect(transport()), UnauthorizedError);
  await signIn(choose);
  await client.connect(transport());
  return {
    signIn,
    signIns: authProvider.saved.signIns,
    tools: async () => (await client.listTools()).tools.map(({ name }) => name),
    call: async (name, text) => (await client.callTool({ name, arguments: { text } })).content[0].text,
  };
}

browserTest('docs/teams.md works as written, with the official client and a real browser', async (t, newPage) => {
  const reader = await Reader.start(t);
  const ports = { 'login-page': await freePort(), 'notes-server': await freePort() };
  Object.assign(reader.swaps, { ':3001': `:${ports['login-page']}`, ':8080': `:${ports['notes-server']}` });
  const [url, issuer] = [`${reader.url}/mcp/notes`, `${reader.url}/resources/notes`];
  const page = await newPage();
  const pick = (name) => page.getByRole('radio', { name }).check();

  await withPage('docs/teams.md', async (block) => {
    await reader.sh(block('resources create') + block('connections create'));
    const env = { POSTERN_URL: reader.url, ...parseEnv(readFileSync(join(reader.cwd, 'data/login.env'), 'utf8')) };
    for (const [script, name] of block('login-page.js').matchAll(/docs\/examples\/(.+)\.js/g))
      await startScript(t, [script], { env: { ...env, PORT: ports[name], POSTERN_ISSUER: issuer } });

    Object.assign(process.env, env);
    const flow = (await TestClient.register(reader.postern, { issuer, connection: {} })).flow();
    await flow.begin();
    const req = { query: { login_request_id: flow.loginRequestId } };
    const res = { redirect: (_status, location) => Object.assign(res, { location }) };
    assert.equal(await reader.js(block('completeLogin'), { req, res }, 'resource_name'), 'Notes');
    flow.page = await flow.agent.visit(res.location);
    assert.deepEqual(flow.inputs('organization'), ['acme', 'globex']);

    const admin = await connect(t, page, url, () => pick('Acme').then(() => assertSound(page, 'consent-teams')));
    const member = await connect(t, page, url, () => pick('Globex'));
    assert.deepEqual([await admin.tools(), await member.tools()], [['list_notes', 'add_note'], ['list_notes']]);
    assert.equal(await admin.call('add_note', 'Ship'), 'Notes of acme: Ship');
    assert.equal(await member.call('list_notes'), 'Notes of globex: none');
    await assert.rejects(member.call('add_note', 'No'), /ask your administrator/);
    await assert.rejects(admin.call('debug_reset'), /blocked for everyone/);

    const careful = await connect(t, page, url, () =>
      pick('Acme').then(() => page.getByRole('checkbox', { name: 'Add notes' }).uncheck()),
    );
    await assert.rejects(careful.call('add_note', 'Test'), UnauthorizedError);
    await careful.signIn();
    assert.equal(await careful.call('add_note', 'Test'), 'Notes of acme: Ship, Test');

    for (const demote of [
      () => reader.js(block('updateAccess'), { postern: new Postern() }),
      () => reader.sh(block('update-access')),
    ]) {
      await demote();
      assert.deepEqual(await admin.tools(), ['list_notes']);
      await assert.rejects(admin.call('add_note', 'No'), /ask your administrator/);
      await reader.sh('postern users update-access user-3 --org acme --role admin');
      assert.deepEqual(await admin.tools(), ['list_notes', 'add_note']);
    }
    assert.deepEqual([admin.signIns.length, member.signIns.length], [1, 1]);

    await reader.sh(block('users revoke'));
    await assert.rejects(member.tools(), /revoked/);
    assert.equal(await admin.call('list_notes'), 'Notes of acme: Ship, Test');
    assert.match(await reader.sh(block('doctor')), /✓ Roles .*no faults and no warnings/s);
  });
});
