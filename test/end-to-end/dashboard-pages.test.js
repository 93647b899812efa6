import assert from 'node:assert/strict';
import { browserTest } from '../support/chromium.js';
import { addMischief, foundCompany, SCRIPT } from '../support/company.js';
import { linkFor, openAccount } from '../support/dashboard.js';
import { assertFits, assertFitsEveryWidth, assertSound, click } from '../support/pages.js';
import { TestPostern } from '../support/postern.js';
import { standIn } from '../support/stand-in.js';
import { newWebhook, replyWith } from '../support/webhooks.js';

const [WIDE, PHONE] = [
  { width: 1360, height: 860 },
  { width: 375, height: 740 },
];
const VIEWS = [
  ['light', 'wide', WIDE],
  ['dark', 'phone', PHONE],
  ...(process.env.SCREENSHOTS
    ? [
        ['dark', 'wide', WIDE],
        ['light', 'phone', PHONE],
      ]
    : []),
];

/** Pages that differ only in a made-up id, or in a filter's value, are of one kind. */
const kindOf = (url) =>
  url.replace(/\b([a-z\d]+)_[A-Za-z\d]{22,}/g, '$1').replace(/next=.*|(back|page|since|reason|range|_id)=[^&]*/g, '$1');

async function start(t, newPage) {
  const postern = await TestPostern.start();
  t.after(() => postern.close());
  const page = await newPage();
  const faults = [];
  page.on('request', (request) => request.url().startsWith(postern.url) || faults.push(request.url()));
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));

  /** axe takes half a second, so with `isQuick` it sees only the first view, and the others must only fit. */
  async function check(name, isQuick = false) {
    await page.evaluate(() => document.querySelector('details')?.setAttribute('open', ''));
    for (const [index, [colorScheme, size, viewport]] of VIEWS.entries()) {
      await Promise.all([page.emulateMedia({ colorScheme }), page.setViewportSize(viewport)]);
      const judge = index && isQuick && !process.env.SCREENSHOTS ? assertFits : assertSound;
      const file = `${name.replace(/\W+/g, '-')}.${colorScheme}.${size}`;
      await judge(page, file).catch((error) => faults.push(`${file}: ${error.actual || error.message}`));
    }
    await page.setViewportSize(WIDE);
    await assertFitsEveryWidth(page).catch((error) => faults.push(`${name} ${error.message}`));
    const isInert = () =>
      !window.hacked && !document.querySelector('main :is(script, b, [onerror]), script:not([src])');
    assert.ok(await page.evaluate(isInert), name);
  }

  /** Follows every link, and checks one page of each kind. Returns the text of each. */
  async function tour(label, starts, isWanted = () => true) {
    const waiting = new Map(starts.map((url) => [url, url]));
    const seen = new Map();
    for (const [kind, url] of waiting) {
      const response = await page.goto(postern.url + url);
      assert.equal(response.status(), 200, url);
      assert.match(response.headers()['content-security-policy'], /^default-src 'none';.* script-src 'self';/);
      await check(`${label} ${kind.replace('/dashboard', '')}`, !starts.includes(url));
      seen.set(kind, await page.locator('main').innerText());
      const links = await page
        .locator('a[href^="/dashboard"]')
        .evaluateAll((all) => all.map((link) => link.getAttribute('href').replace(/#.*/, '')));
      for (const link of links) if (!waiting.has(kindOf(link)) && isWanted(link)) waiting.set(kindOf(link), link);
    }
    return seen;
  }
  async function signIn() {
    await page.goto(await linkFor(postern));
    await click(page, 'Sign in');
    await page.waitForURL('**/dashboard');
  }
  return { postern, page, faults, check, tour, signIn };
}

browserTest(
  'every page of an empty install is sound',
  async (t, newPage) => {
    const { postern, page, faults, check, tour, signIn } = await start(t, newPage);
    for (const [name, url] of Object.entries({
      'sign-in': `${postern.url}/dashboard`,
      link: await linkFor(postern),
      'dead link': `${postern.url}/dashboard/link?token=x`,
    })) {
      await page.goto(url);
      await check(`empty ${name}`);
    }
    await signIn();
    const seen = await tour('empty', ['/dashboard']);
    assert.ok(seen.size > 35, String(seen.size));

    await page.goto(`${postern.url}/dashboard/new/server`);
    await page.getByLabel('Server URL').fill('not a URL');
    await click(page, 'Save');
    await page.getByText('Nothing was saved.').waitFor();
    await check('empty refused form');
    await click(page, 'Cancel', 'link');
    await page.goBack();
    await page.getByLabel('Server URL').waitFor();
    await page.goto(`${postern.url}/dashboard/servers/none`);
    await check('empty not found');
    await page.setViewportSize(PHONE);
    await click(page, 'Menu');
    await assertSound(page, 'empty-menu.light.phone');
    await click(page, 'Users', 'link');
    await page.getByText('No users yet').waitFor();
    assert.equal(faults.join('\n'), '');
  },
  600_000,
);

browserTest(
  'every page of a busy install is sound',
  async (t, newPage) => {
    const { postern, page, faults, check, tour, signIn } = await start(t, newPage);
    const company = await foundCompany(t, postern);
    const { issuer } = await standIn(t);
    await postern.must('POST', '/connections', {
      id: 'sso',
      type: 'oidc',
      name: 'Acme SSO',
      issuer,
      client_id: 'postern',
      client_secret: 's',
      organization_id: 'acme',
    });
    const backend = { id: 'backend', name: 'Our backend', event_types: ['user'], resource_ids: ['todo'] };
    const webhook = await newWebhook(t, postern, backend);
    await postern.must('POST', `${webhook.route}:test`);
    webhook.answer = replyWith(SCRIPT + 'W'.repeat(600), 500);
    await postern.must('POST', `${webhook.route}:test`);
    await signIn();
    const flows = Object.values(company.flows).map((id) => `/dashboard/activity/flows/${id}`);
    const repeats =
      /new\/connection|activity\/flows|\/(notes|agent|desktop|passwords|admin)\/(?!settings)|_id=(?!deployer)|settings\/(operators|branding)\/|profile/;
    const seen = await tour('full', ['/dashboard', ...flows], (link) => !repeats.test(link));
    assert.ok(seen.size > 50, String(seen.size));

    await page.goto(`${postern.url}/dashboard/clients/deployer`);
    await click(page, 'Rotate secret');
    await page.getByText('Copy the secret now').waitFor();
    await check('full new secret');
    await page.goto(`${postern.url}/dashboard/servers/notes`);
    await postern.must('PATCH', '/connections/login', { login_url: `${postern.url}/` });
    await postern.must('PATCH', '/resources/notes', {
      gateway: { upstream_url: `${issuer}/mcp`, upstream_headers: null },
    });
    await click(page, 'Run checks');
    await page.getByRole('heading', { name: /^Found/ }).waitFor();
    await check('full doctor');
    await page.goto(`${postern.url}/dashboard/servers/notes/settings`);
    await page.getByLabel('Upstream URL').fill('');
    await click(page, 'Save changes');
    await page.getByText('Nothing is saved yet.').waitFor();
    await check('full save anyway');
    assert.equal(faults.join('\n'), '');
  },
  600_000,
);

browserTest(
  'a name that is markup stays text on every page, and a long one breaks no layout',
  async (t, newPage) => {
    const { postern, page, faults, check, tour, signIn } = await start(t, newPage);
    const company = {
      todo: await postern.resource({ id: 'todo' }),
      user: { sub: '1', name: 'Demo Editor', email: 'editor@example.com' },
    };
    const { client, flow } = await addMischief(postern, company);
    await postern.must('PATCH', '/branding', { name: SCRIPT, color: '#ffe600' });
    await signIn();
    const starts = [
      '',
      '/servers',
      '/connections',
      '/organizations',
      '/clients',
      '/users',
      '/activity',
      '/activity/sign-ins',
      `/activity/flows/${flow}`,
      '/servers/todo',
      '/settings/branding',
      '/settings/branding/preview',
    ];
    const isOdd =
      /^\/dashboard\/(\w+\/odd(\/settings|\/delete)?|(clients|users)\/(dcr|usr)_\w+(\/settings|\/delete)?|consents\/.*todo|activity\/events\/.*)$/;
    const seen = await tour(
      'odd',
      starts.map((path) => `/dashboard${path}`),
      (link) => isOdd.test(link),
    );
    for (const path of [
      'servers/todo',
      'clients',
      'clients/dcr',
      'clients/dcr/delete',
      'activity/sign-ins',
      'users/usr',
      `activity/flows/${flow}`,
    ])
      assert.ok(seen.get(`/dashboard/${path}`)?.includes(SCRIPT), path);

    const { visitor } = await openAccount(postern, company.todo, company.user);
    const cookies = [...visitor.agent.cookies.values()].map(({ pair }) => pair.split('='));
    await page.context().addCookies(cookies.map(([name, value]) => ({ name, value, url: postern.url })));
    await page.goto(`${company.todo.issuer}/account`);
    assert.ok((await page.getByRole('heading', { level: 2 }).innerText()).startsWith(SCRIPT.slice(0, 60)));
    await check('odd account');
    await click(page, 'Disconnect', 'link');
    await page.waitForURL(`**${client.id}`);
    await check('odd account question');
    await click(page, 'Disconnect');
    await page.getByText('” is disconnected.').waitFor();
    await check('odd account empty');
    await click(page, 'Sign out');
    await page.getByText('You are signed out').waitFor();
    await check('odd account signed out');
    assert.equal(faults.join('\n'), '');
  },
  600_000,
);
