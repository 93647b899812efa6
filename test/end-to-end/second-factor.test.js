import assert from 'node:assert/strict';
import jsQR from 'jsqr';
import { URI } from 'otpauth';
import { browserTest } from '../support/chromium.js';
import { linkFor } from '../support/dashboard.js';
import { assertSound, click } from '../support/pages.js';
import { TestPostern } from '../support/postern.js';
import { wrongCodeOf } from '../support/second-factor.js';

const [EMAIL, PASSWORD] = ['operator+ops@example.com', 'a few good words'];
const VIEWS = { light: { width: 1360, height: 860 }, dark: { width: 375, height: 740 } };

/** Reads the QR code from a picture of the screen, as a camera would. A blank page turns the PNG into pixels. */
async function scan(page, blank) {
  await page.getByRole('img', { name: 'QR code' }).scrollIntoViewIfNeeded();
  const { pixels, width, height } = await blank.evaluate(
    async (png) => {
      const image = await createImageBitmap(new Blob([Uint8Array.from(atob(png), (byte) => byte.charCodeAt(0))]));
      const { width, height } = image;
      const canvas = new OffscreenCanvas(width, height).getContext('2d');
      canvas.drawImage(image, 0, 0);
      const reader = new FileReader();
      reader.readAsDataURL(new Blob([canvas.getImageData(0, 0, width, height).data]));
      await new Promise((resolve) => reader.addEventListener('load', resolve));
      return { pixels: reader.result.split(',')[1], width, height };
    },
    (await page.screenshot()).toString('base64'),
  );
  // Not every app reads light on dark.
  return jsQR(new Uint8ClampedArray(Buffer.from(pixels, 'base64')), width, height, { inversionAttempts: 'dontInvert' })
    ?.data;
}

browserTest(
  'an operator sets up a second factor by its QR code, and the password alone no longer signs in',
  async (t, newPage) => {
    const postern = await TestPostern.start();
    t.after(() => postern.close());
    const [page, blank] = [await newPage(), await newPage()];
    const blocked = [];
    page.on('console', (message) => /Content Security Policy/.test(message.text()) && blocked.push(message.text()));
    async function look(name, more) {
      for (const [colorScheme, viewport] of Object.entries(VIEWS)) {
        await Promise.all([page.emulateMedia({ colorScheme }), page.setViewportSize(viewport)]);
        await assertSound(page, `second-factor-${name}.${colorScheme}`);
        await more?.();
      }
      await page.setViewportSize(VIEWS.light);
    }

    await page.goto((await postern.must('POST', '/operators', { email: EMAIL })).sign_in_url);
    await click(page, 'Sign in');
    await page.getByLabel('New password').fill(PASSWORD);
    await click(page, 'Save changes');
    await page.getByText('Your password is set').waitFor();
    await click(page, 'Set up', 'link');
    const scanned = [];
    await page.getByRole('img', { name: 'QR code' }).waitFor();
    await look('set-up', async () => scanned.push(await scan(page, blank)));
    assert.equal(scanned[0], scanned[1]);
    const app = URI.parse(scanned[1]);
    assert.deepEqual([app.issuer, app.label], ['Postern (localhost)', EMAIL]);
    assert.equal((await page.locator('.value code').innerText()).replaceAll(' ', ''), app.secret.base32);
    await page.getByLabel('Code', { exact: true }).fill(app.generate().replace(/.../, '$& '));
    await click(page, 'Turn on');
    await page.getByText('Your second factor is on').waitFor();
    await look('profile');
    await click(page, 'Sign out');

    await page.getByLabel('Password', { exact: true }).fill(PASSWORD);
    await page.getByLabel('Email').fill(EMAIL);
    await click(page, 'Sign in');
    await page.waitForURL('**/sign-in/code');
    await page.goto(`${postern.url}/dashboard/users`);
    assert.equal(new URL(page.url()).pathname, '/dashboard/sign-in');
    await page.goBack();
    await page.getByLabel('Code').fill(wrongCodeOf(app.secret.base32));
    await click(page, 'Sign in');
    await page.getByText('Code is wrong').waitFor();
    await look('code');
    await page.getByLabel('Code').fill(app.generate({ timestamp: Date.now() + 30_000 }));
    await click(page, 'Sign in');
    await page.waitForURL('**/dashboard');

    await page.goto(`${postern.url}/dashboard/settings/operators`);
    await click(page, 'Require it of all', 'link');
    await click(page, 'Require it');
    await page.getByText('A second factor is required').waitFor();
    await look('operators');
    await page.goto(`${postern.url}/dashboard/profile/second-factor`);
    await look('replace');
    await page.goto(await linkFor(postern));
    await click(page, 'Sign in');
    await page.getByText('Every operator here must have one').waitFor();
    await look('required');
    assert.deepEqual(blocked, []);
  },
);
