import assert from 'node:assert/strict';
import { browserTest } from '../support/chromium.js';
import { CONFIG, newServer } from '../support/config.js';
import { linkFor } from '../support/dashboard.js';
import { assertFitsEveryWidth, assertSound, click } from '../support/pages.js';

async function start(t, newPage, role) {
  const postern = await newServer(t);
  await postern.apply(CONFIG);
  await postern.signedIn();
  const { operator } = await postern.must('POST', '/operators', { email: 'ada@example.com', role });
  const page = await newPage();
  async function signIn(email) {
    await page.goto(await linkFor(postern, email));
    await click(page, 'Sign in');
    await page.getByRole('navigation', { name: 'Main' }).waitFor();
  }
  async function check(name, text) {
    await page.getByText(text).first().waitFor();
    await assertSound(page, `teams-${name}`);
    await assertFitsEveryWidth(page);
  }
  await signIn(operator.email);
  return { postern, operator, page, signIn, check, open: (path) => page.goto(`${postern.url}/dashboard/${path}`) };
}

browserTest('support reads settings, disables a user, and is offered nothing else', async (t, newPage) => {
  const { page, open, check } = await start(t, newPage, 'support');
  await open('servers/todo/settings');
  await check('read-only', 'Your role does not allow');
  assert.equal(await page.getByLabel('Server URL').isDisabled(), true);
  assert.equal(await page.locator('main').getByRole('button').count(), 0);
  await open('new/server');
  await check('forbidden', 'Your role is support');
  await open('users');
  await click(page, 'user@example.com', 'link');
  await click(page, 'Disable');
  await check('disable-user', '1 user, 1 grant and 1 client lose access.');
  await click(page, 'Disable user');
  await page.getByText('The user is disabled.').waitFor();
  assert.equal(await page.getByRole('button', { name: 'Enable' }).count(), 0);
});

browserTest(
  'an admin sees what a change breaks, finds it broken afterwards, and follows the link to its fix',
  async (t, newPage) => {
    const { postern, page, open, check } = await start(t, newPage, 'admin');
    await postern.must('POST', '/connections', { type: 'password', name: 'Passwords' });
    await open('connections/login/settings');
    await page.getByLabel('Use it by default').uncheck();
    await click(page, 'Save changes');
    await check('impact', 'The server “Todo” is left with no way to sign in.');
    await click(page, 'Save anyway');
    await check('unused-connection', 'No server uses this connection');
    await open('servers');
    await check('broken-list', 'No way to sign in');
    await click(page, 'No way to sign in', 'link');
    await page.getByLabel('Login').check();
    await click(page, 'Save changes');
    await page.getByText('Your changes are saved.').waitFor();
    assert.equal(await page.getByText('No way to sign in').count(), 0);
    await open('activity?find=o');
    await check('find', 'Which one do you mean?');
  },
);

browserTest('disabling an operator offers their credentials, and a form outlives its session', async (t, newPage) => {
  const { postern, operator, page, open, check, signIn } = await start(t, newPage, 'admin');
  await open('new/credential');
  await page.getByLabel('Name').fill('Script of Ada');
  await page.getByLabel('postern:admin').first().check();
  await page.context().clearCookies();
  await click(page, 'Save');
  await page.getByText('you get your form back').waitFor();
  await signIn(operator.email);
  await check('restored', 'This is what you entered');
  await click(page, 'Save');
  await page.getByText('Copy the secret now').waitFor();

  // As the owner.
  await signIn();
  await open(`settings/operators/${operator.id}/settings`);
  await click(page, 'Disable');
  await check('offer', 'Also disable these credentials');
  await click(page, 'Disable operator');
  await check('disabled-operator', 'The operator is disabled.');
  const { credentials } = await postern.must('GET', `/credentials?held_by=${operator.id}`);
  assert.deepEqual(
    credentials.map(({ name, scopes, disabled }) => [name, scopes, disabled]),
    [['Script of Ada', ['postern:admin'], true]],
  );
});

browserTest(
  'a logo that is cut off or far too large is refused beside its field, and the form keeps its input',
  async (t, newPage) => {
    const { page, open } = await start(t, newPage, 'admin');
    const encode = (type) => {
      const canvas = Object.assign(document.createElement('canvas'), { width: 40, height: 40 });
      canvas.getContext('2d').fillRect(5, 5, 20, 20);
      return canvas.toDataURL(type).split(',')[1];
    };
    const images = [
      Buffer.from('47494638396101000100800000000000ffffff2c00000000010001000002024401003b', 'hex'),
      Buffer.from('<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 9 9"><circle cx="4" cy="4" r="4"/></svg>'),
    ];
    for (const type of ['png', 'jpeg', 'webp'])
      images.push(Buffer.from(await page.evaluate(encode, `image/${type}`), 'base64'));
    async function upload(buffer, expected) {
      await open('settings/branding');
      const name = `Acme ${buffer.length}`;
      await page.getByLabel('Name').fill(name);
      await page.getByLabel('Logo', { exact: true }).setInputFiles({ name: 'logo.png', mimeType: 'image/png', buffer });
      await click(page, 'Save changes');
      await page.getByText(expected).waitFor();
      assert.equal(await page.getByLabel('Name').inputValue(), name);
    }
    for (const image of images) {
      await upload(image.subarray(0, -8), 'the end of the file is missing');
      await upload(image, 'The branding is saved.');
    }
    await upload(Buffer.concat([images[2]], 17 * 1024 * 1024), 'must be at most 256 KiB');
  },
);
