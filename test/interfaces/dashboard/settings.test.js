import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from 'jose';
import { browserTest } from '../../support/chromium.js';
import { linkFor, signInOperator } from '../../support/dashboard.js';
import { TestClient } from '../../support/flow.js';
import { eventually } from '../../support/gateway.js';
import { assertRefused, send } from '../../support/http.js';
import { assertSound, click } from '../../support/pages.js';
import { ADMIN, mockClock, TestPostern } from '../../support/postern.js';
import { cliOf, sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

const SVG =
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 9 9"><script>window.hacked = 1</script><circle cx="4" cy="4" r="4"/></svg>';
const dataUrl = (content) => `data:image/png;base64,${Buffer.from(content).toString('base64')}`;
const kidOf = (token) => decodeProtectedHeader(token).kid;

test('after a rotation the next key signs everything, on every node, and no validation fails', async (t) => {
  const advance = mockClock(t);
  const server = await TestPostern.start();
  t.after(() => server.close());
  const node = await server.secondNode(t);
  const client = await TestClient.register(server, await server.resource({ access_token_expiry: 30 * 86_400 }));
  const published = async () => (await send(`${server.url}/keys`)).body;
  const fetchedOnce = createLocalJWKSet(await published());
  const before = await client.signIn(undefined, { scope: 'openid' });
  const [next, current] = (await server.must('GET', '/keys')).keys;
  assert.deepEqual([next.status, current.status, current.id], ['next', 'current', kidOf(before.access_token)]);

  const operator = await signInOperator(server);
  const question = await operator.open((await operator.open('/dashboard/settings/keys')).link('Rotate keys'));
  assert.doesNotMatch(question.words, /published only/);
  assert.equal((await operator.submit(question, 'Rotate keys')).rows.length, 3);
  assert.equal((await operator.submit(question, 'Rotate keys')).status, 409);

  const { body } = await client.refresh(before.refresh_token);
  for (const token of [body.access_token, body.id_token, await server.tokenOf(ADMIN)])
    assert.equal((await jwtVerify(token, fetchedOnce)).protectedHeader.kid, next.id);
  await eventually(async () => kidOf(await node.tokenOf(ADMIN)) === next.id);

  await server.restart();
  advance(30 * 86_400 - 1);
  await jwtVerify(before.access_token, createLocalJWKSet(await published()));
  assert.equal((await server.introspect(before.access_token)).active, true);
  advance(3601);
  assert.deepEqual(
    (await published()).keys.map(({ kid }) => [current.id, next.id].indexOf(kid)),
    [1, -1],
  );
});

test('parallel rotations make one each at most, and the command warns of a key that is new', async () => {
  const [{ id }] = (await postern.must('GET', '/keys')).keys;
  const answers = await Promise.all([1, 2, 3].map(() => postern.api('POST', '/keys:rotate', { next_key_id: id })));
  assert.deepEqual(answers.map(({ status }) => status).sort(), [200, 409, 409]);
  const { stdout, stderr } = await cliOf(postern).run('keys rotate');
  assert.match(stdout, /next.*\n.*current.*\n.*previous.*\n.*previous/);
  assert.match(stderr, /Warning: the key \S+ was published only just now/);
});

test("branding dresses users' pages on every node, and a logo cannot run", async (t) => {
  const node = await postern.secondNode(t);
  const { branding } = await postern.must('PATCH', '/branding', {
    name: 'Acme',
    color: ' F0A ',
    logo: dataUrl(`\ufeff<?xml version="1.0"?>\r\n${SVG}`),
  });
  assert.deepEqual([branding.name, branding.color], ['Acme', '#ff00aa']);
  const { text } = await (await newClient()).flow().logIn();
  for (const part of [
    '<bdi>Acme</bdi>',
    '/branding/ff00aa.css',
    branding.logo_url.slice(postern.url.length),
    'to use <bdi>Todo MCP',
  ])
    assert.ok(text.includes(part), part);
  assert.match(
    (await (await newClient({ resource: { logo_uri: 'https://cdn.example/logo.png' } })).flow().logIn()).text,
    /cdn\.example/,
  );
  assert.doesNotMatch((await send(`${postern.url}/dashboard/sign-in`)).text, /Acme|ff00aa/);

  const { headers } = await send(branding.logo_url);
  assert.equal(headers.get('content-type'), 'image/svg+xml');
  assert.match(headers.get('content-security-policy'), /^default-src 'none'.*sandbox$/);
  await eventually(async () => (await send(`${node.localUrl}/`)).text.includes('Acme'));

  for (const [patch, message] of [
    [{ color: 'red;}' }, /^color must be a hex code/],
    [{ logo: 'https://cdn.example/logo.png' }, /^logo must be a data URL/],
    [{ logo: dataUrl(`<html>${SVG}</html>`) }, /^logo must be a PNG/],
    [{ logo: dataUrl(SVG.padEnd(256 * 1024 + 1)) }, /^logo must be at most 256 KiB/],
  ])
    assertRefused(await postern.api('PATCH', '/branding', patch), 400, 'invalid_argument', message);
  assert.deepEqual((await postern.must('PATCH', '/branding', { name: null, color: null, logo: null })).branding, {});
});

browserTest(
  'the preview follows the form, a chosen logo outlives a mistake, and any colour stays readable',
  async (_, newPage) => {
    const page = await newPage();
    await page.goto(await linkFor(postern));
    await click(page, 'Sign in');
    await page.waitForURL('**/dashboard');
    await page.goto(`${postern.url}/dashboard/settings/branding`);
    await page.getByLabel('Name').fill('Acme');
    await page.getByLabel('Colour').fill('#0a7d33');
    await page
      .getByLabel('Logo')
      .setInputFiles({ name: 'logo.svg', mimeType: 'image/svg+xml', buffer: Buffer.from(SVG) });
    await page.locator('.sample img').waitFor();
    await page.waitForFunction(
      () => getComputedStyle(document.querySelector('.sample .button')).backgroundColor === 'rgb(10, 125, 51)',
    );
    assert.equal(await page.locator('.sample bdi').innerText(), 'Acme');

    await page.getByLabel('Colour').fill('green');
    await click(page, 'Save changes');
    await page.getByText('This must be a hex code').waitFor();
    await page.getByLabel('Colour').fill('#0a7d33');
    await click(page, 'Save changes');
    await page.getByText('The branding is saved.').waitFor();
    await page.goto((await postern.must('GET', '/branding')).branding.logo_url);
    assert.deepEqual(await page.evaluate(() => [document.querySelectorAll('circle').length, window.hacked]), [
      1,
      undefined,
    ]);

    for (const color of ['#ffffff', '#000000', '#777777', '#ffe600']) {
      await postern.must('PATCH', '/branding', { color });
      await page.goto(`${postern.url}/dashboard/settings/branding/preview`);
      await page.evaluate(() => document.querySelector('.actions').removeAttribute('aria-hidden'));
      for (const colorScheme of ['light', 'dark']) {
        await page.emulateMedia({ colorScheme });
        await assertSound(page, `branded-${color.slice(1)}-${colorScheme}`);
      }
    }
  },
);

test('a damaged logo that an earlier release stored does not block other changes', async () => {
  const value = JSON.stringify({ logo: dataUrl(SVG.slice(0, -8)) });
  await postern.db.deleteFrom('facts').where('name', '=', 'branding').execute();
  await postern.db.insertInto('facts').values({ name: 'branding', value }).execute();
  assert.equal((await postern.must('PATCH', '/branding', { name: 'Renamed' })).branding.name, 'Renamed');
});
