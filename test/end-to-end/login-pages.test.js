import assert from 'node:assert/strict';
import { browserTest } from '../support/chromium.js';
import { REMOTE, USER } from '../support/flow.js';
import { serve } from '../support/http.js';
import { assertSound, click } from '../support/pages.js';
import { sharedServer } from '../support/suite.js';
import { role_scopes } from '../support/teams.js';

const { postern, newClient } = await sharedServer();

const LOGO =
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 8 8"><rect width="8" height="8" fill="#0a8"/><path d="M2 4l1.500 1.500L6 2.500" fill="none" stroke="#fff"/></svg>';
const PERSON = { ...USER, name: 'Demo Editor', organization_external_id: 'acme', organization_external_name: 'Acme' };

/** Takes a real browser to the consent page. One server stands in for the login page, the logo and the client. */
async function openConsent(t, page, { user = PERSON, resource, client: metadata } = {}) {
  let flow;
  const site = await serve(t, async (req, res) => {
    if (req.url === '/logo.svg') return res.setHeader('content-type', 'image/svg+xml').end(LOGO);
    if (!req.url.startsWith('/login')) return res.end('Back at the client');
    flow.readLoginUrl(new URL(req.url, site));
    await flow.postUser(user);
    res.writeHead(303, { location: flow.redirectTo }).end();
  });
  const scopes = [
    { name: 'todo:read', description: 'Read your todos' },
    { name: 'todo:write', description: 'Add and change your todos' },
    'todo:export',
  ];
  const client = await newClient({
    resource: { logo_uri: `${site}/logo.svg`, scopes, ...resource },
    connection: { login_url: `${site}/login`, require_verifier: true },
    client: { redirect_uris: [`${site}/callback`], ...metadata },
  });
  flow = client.flow();
  await page.goto(flow.url);
  return site;
}

for (const colorScheme of ['light', 'dark']) {
  for (const width of [1000, 320]) {
    browserTest(`the consent and error pages are accessible in ${colorScheme} at ${width} px`, async (t, newPage) => {
      const page = await newPage({ colorScheme, viewport: { width, height: 720 } });
      const complaints = [];
      page.on('console', (message) => complaints.push(message.text()));
      const site = await openConsent(t, page);
      assert.deepEqual(complaints, []);

      const text = await page.locator('main').innerText();
      const facts = [
        'Todo MCP',
        'Test client',
        'Unverified',
        'Demo Editor',
        USER.email,
        'Acme',
        'Read your todos',
        'todo:export',
      ];
      for (const fact of [...facts, new URL(site).host, 'Any program on this computer'])
        assert.ok(text.includes(fact), fact);
      assert.ok(await page.locator('img').evaluate((image) => image.complete && image.naturalWidth > 0));
      await assertSound(page, `consent-${colorScheme}-${width}`);

      await page.locator('[name=csrf_token]').evaluate((input) => input.remove());
      await page.getByRole('button', { name: 'Allow' }).click();
      await page.locator('[data-reason=invalid_csrf_token]').waitFor();
      await page.waitForLoadState();
      await assertSound(page, `error-${colorScheme}-${width}`);
    });
  }
}

browserTest('the page works by keyboard, without JavaScript, after a reload', async (t, newPage) => {
  for (const [tabs, parameter] of [
    [5, 'error=access_denied'],
    [6, 'code='],
  ]) {
    const page = await newPage({ javaScriptEnabled: false });
    await openConsent(t, page);
    await page.reload();
    for (let count = 0; count < tabs; count++) await page.keyboard.press('Tab');
    await page.keyboard.press('Enter');
    await page.waitForURL(new RegExp(`/callback\\?${parameter}`));
  }
});

browserTest('a double click on Allow posts once', async (t, newPage) => {
  const page = await newPage();
  await openConsent(t, page);
  const prevented = await page.evaluate(() =>
    [1, 2].map(() => !document.forms[0].dispatchEvent(new Event('submit', { cancelable: true }))),
  );
  assert.deepEqual(prevented, [false, true]);
});

browserTest("clients' and users' text stays text, however long", async (t, newPage) => {
  const page = await newPage({ viewport: { width: 320, height: 720 } });
  const markup = '<img src=x onerror=alert(1)>{{ 7*7 }}"\'';
  await openConsent(t, page, {
    user: { ...USER, name: `${markup}\u202e` },
    resource: { name: markup, logo_uri: null, scopes: [{ name: '<b>', description: markup }] },
    client: { client_name: `${markup}\u202e${'W'.repeat(500)}`, redirect_uris: [REMOTE.replace('client', 'сlient')] },
  });
  const text = await page.locator('main').innerText();
  assert.equal(text.split(markup).length - 1, 5);
  assert.equal(await page.locator('img, b').count(), 0);
  assert.doesNotMatch(text, /\u202e/);
  assert.match(text, /xn--lient-\w+\.example\.com/);
  await assertSound(page, 'consent-hostile');
});

const MANY = {
  ...USER,
  organizations: Array.from({ length: 200 }, (_, index) => ({
    external_id: `team\n${index}`,
    name: index ? `Équipe ${index}` : '<img src=x>'.padEnd(200, 'W'),
    roles: [['admin', 'member', 'guest'][index % 3]],
  })),
};

async function allowedScopes(page) {
  await click(page, 'Allow');
  await page.waitForURL(/\/callback\?code=/);
  const [{ organization_id, scopes }] = (await postern.must('GET', '/user_consents?order=newest')).consents;
  return [(await postern.must('GET', `/organizations/${organization_id}`)).organization.display_name, ...scopes];
}

browserTest(
  'one of 200 organizations can be chosen on a phone without JavaScript, and Deny needs no choice',
  async (t, newPage) => {
    const page = await newPage({ javaScriptEnabled: false, viewport: { width: 320, height: 720 } });
    await openConsent(t, page, { user: MANY, resource: { role_scopes } });
    assert.ok((await page.locator('main').boundingBox()).height < 1300);
    await click(page, 'Allow');
    await page.getByRole('radio', { name: 'Équipe 199 ' }).check();
    await page.keyboard.press('Enter');
    assert.deepEqual(await allowedScopes(page), ['Équipe 199', 'todo:read']);

    await openConsent(t, page, { user: MANY, resource: { role_scopes } });
    await click(page, 'Deny');
    await page.waitForURL(/error=access_denied/);
  },
);

browserTest(
  'with JavaScript the organizations can be searched, and the checkboxes follow the choice',
  async (t, newPage) => {
    const page = await newPage({ viewport: { width: 320, height: 720 } });
    await openConsent(t, page, { user: MANY, resource: { role_scopes } });
    const [read, write] = ['Read your todos', 'Add and change'].map((name) => page.getByRole('checkbox', { name }));
    await page.getByRole('searchbox').fill('19 equipe');
    assert.equal(await page.getByRole('radio').count(), 12);
    await page.getByRole('radio', { name: 'Équipe 19 member' }).focus();
    await page.getByRole('searchbox').fill('199');
    await page.keyboard.press('Tab');
    assert.equal(await page.locator(':focus').getAttribute('name'), 'organization');
    await page.getByRole('searchbox').fill('19');
    await read.uncheck();
    await page.getByRole('radio', { name: 'Équipe 199 ' }).check();
    assert.deepEqual([await write.isChecked(), await write.isDisabled()], [false, true]);
    await assertSound(page, 'consent-organizations');
    await page.getByRole('radio', { name: 'Équipe 198 ' }).check();
    assert.deepEqual(await allowedScopes(page), ['Équipe 198', 'todo:write']);
  },
);
