import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { UnauthorizedError } from '@modelcontextprotocol/sdk/client/auth.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { decodeJwt } from 'jose';
import { browserTest } from '../support/chromium.js';
import { freePort } from '../support/http.js';
import { callbackUrl, connectMcp, memoryProvider } from '../support/mcp-client.js';
import { oidcPeer } from '../support/oidc-peer.js';
import { assertSound, click } from '../support/pages.js';
import { scratchFolder, TestPostern } from '../support/postern.js';
import { cli, startScript } from '../support/processes.js';
import { samlPeer } from '../support/saml-peer.js';
import { cliOf } from '../support/suite.js';

/** An empty install, with the example MCP server. */
async function install(t) {
  const postern = await TestPostern.start();
  t.after(() => postern.close());
  const PORT = await freePort();
  const url = `http://localhost:${PORT}/`;
  const { resource } = await postern.must('POST', '/resources', {
    name: 'Todo MCP',
    resource_uri: url,
    scopes: ['todo:read', 'todo:write'],
  });
  await startScript(t, ['docs/examples/mcp-server.js'], { env: { PORT, POSTERN_ISSUER: resource.issuer } });

  async function run(words, input) {
    const { code, stdout, stderr } = await cli(words.split(' '), { env: cliOf(postern).env, input });
    assert.equal(code, 0, stderr);
    return stdout;
  }

  /** The official client signs in by `steps`, and calls a tool. Returns the greeting and the token's claims. */
  async function connect(page, steps) {
    const authProvider = memoryProvider(await callbackUrl(t));
    await assert.rejects(connectMcp(t, url, authProvider), UnauthorizedError);
    await page.goto(authProvider.saved.signIns[0].href);
    await steps(page);
    await click(page, 'Allow');
    await page.waitForURL(`${authProvider.redirectUrl}?*`);
    await new StreamableHTTPClientTransport(new URL(url), { authProvider }).finishAuth(
      new URL(page.url()).searchParams.get('code'),
    );
    const greeting = await (await connectMcp(t, url, authProvider))('greet_user');
    return { greeting, ...decodeJwt(authProvider.saved.tokens.access_token) };
  }
  return { postern, url, run, connect };
}

browserTest('on an empty install, `users create` is all that it takes to sign in', async (t, newPage) => {
  const { run, connect } = await install(t);
  const page = await newPage({ javaScriptEnabled: false });
  await page.goto(/^http\S+/m.exec(await run('users create --email me@example.com'))[0]);
  await page.getByLabel('New password').fill('four plain words long');
  await click(page, 'Set password');
  await page.getByText('Your password is set').waitFor();

  const { greeting } = await connect(page, async () => {
    await page.getByLabel('Email').fill('me@example.com');
    for (const password of ['mistyped', 'four plain words long']) {
      await page.getByLabel('Password').fill(password);
      await click(page, 'Sign in');
    }
  });
  assert.equal(greeting, 'Hello, me@example.com!');
});

browserTest(
  'a client signs in through OIDC, OAuth 2 and SAML, set up by the CLI and offered on one page',
  async (t, newPage) => {
    const { postern, url, run, connect } = await install(t);
    const callbacks = ['oidc', 'plain'].map((id) => `${postern.url}/sso/v1/connections/${id}/callback`);
    const { issuer, client_secret } = await oidcPeer(t, callbacks, {
      sub: 'same',
      email: 'ada@example.com',
      name: 'Ada',
      groups: ['staff'],
    });
    const peers = {
      acme: await samlPeer(t, { nameId: 'same', attributes: { email: 'grace@acme.example', firstName: 'Grace' } }),
      globex: await samlPeer(t, { binding: 'HTTP-POST', nameId: 'hank@globex.example' }),
    };
    const file = join(scratchFolder(), 'metadata.xml');
    writeFileSync(file, `\ufeff${peers.globex.metadata()}`, 'utf16le');

    await run(`connections create --id oidc --name Staff --issuer ${issuer} --client-id postern`, `${client_secret}\n`);
    const endpoints = `--authorization-url ${issuer}/auth --token-url ${issuer}/token --userinfo-url ${issuer}/me`;
    await run(
      `connections create --id plain --name Partner ${endpoints} --scope openid,email,profile --client-id postern --default`,
      client_secret,
    );
    for (const [name, metadata] of [
      ['acme', `--idp-metadata-url ${peers.acme.url}/metadata`],
      ['globex', `--idp-metadata-file ${file}`],
    ]) {
      await postern.must('POST', '/organizations', { display_name: name, external_id: name });
      await run(`orgs domains add ${name} ${name}.example`);
      await run(`connections create --id ${name} --name ${name} --org ${name} ${metadata} --default`);
    }
    assert.match(await run(`doctor ${url}`), /through Staff, Partner, acme, globex.*no faults/s);

    const byButton = (name) => async (page) => {
      await click(page, `Continue with ${name}`);
      await click(page, 'Cancel');
      await click(page, 'Try again', 'link');
      await click(page, `Continue with ${name}`);
      await click(page, 'Sign in at the provider');
    };
    const byEmail = (email) => async (page) => {
      await page.getByLabel('Work email').fill(email);
      await page.keyboard.press('Enter');
      await click(page, 'Sign in at the provider');
    };
    const users = [];
    for (const steps of [
      byButton('Staff'),
      byButton('Partner'),
      byEmail('grace@acme.example'),
      byEmail('hank@globex.example'),
    ]) {
      users.push(await connect(await newPage(), steps));
    }
    assert.deepEqual(
      users.map(({ greeting, external_sub, external_oid, groups }) => [greeting, external_sub, external_oid ?? groups]),
      [
        ['Hello, Ada!', 'same', ['staff']],
        ['Hello, Ada!', 'same', ['staff']],
        ['Hello, Grace!', 'same', 'acme'],
        ['Hello, Ada!', 'hank@globex.example', 'globex'],
      ],
    );
    assert.equal(new Set(users.map(({ sub }) => sub)).size, 4);
  },
);

browserTest('the sign-in, password and test pages are accessible', async (t, newPage) => {
  const { postern, connect } = await install(t);
  const peer = await samlPeer(t, {
    attributes: { 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/givenname': 'Ada', groups: ['a', 'b'] },
  });
  await postern.must('POST', '/connections', { type: 'password', name: 'Passwords' });
  await postern.must('POST', '/connections', { type: 'bridge', name: 'Our login', login_url: peer.url, default: true });
  const { connection } = await postern.must('POST', '/connections', { ...peer.saml, default: true });
  const { set_password_url } = await postern.must('POST', '/users', { email: 'me@example.com' });
  const { test_url } = await postern.must('POST', `/connections/${connection.id}:test`);

  for (const [colorScheme, width] of [
    ['light', 1000],
    ['dark', 320],
  ]) {
    const page = await newPage({ colorScheme, viewport: { width, height: 720 } });
    async function check(name, text) {
      await page.getByText(text).first().waitFor();
      await page.waitForLoadState();
      await assertSound(page, `${name}-${colorScheme}`);
    }
    await page.goto(set_password_url);
    await check('set-password', 'Choose a password');
    await page.goto(test_url);
    await click(page, 'Sign in at the provider');
    await check('test-result', 'The claims, as received');
    await connect(page, async () => {
      await check('sign-in', 'Continue with Our login');
      await page.getByLabel('Email').fill('me@example.com');
      await page.getByLabel('Password').fill('mistyped');
      await page.keyboard.press('Enter');
      await check('wrong-password', 'the password is wrong');
      await click(page, 'Continue with SAML provider');
      await click(page, 'Sign in at the provider');
      await check('confirm-account', 'This is another account');
      await page.getByRole('button', { name: /^Continue as/ }).click();
    });
  }
});
