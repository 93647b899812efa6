import assert from 'node:assert/strict';
import { TOTP } from 'otpauth';
import { signInOperator } from './dashboard.js';
import { unique } from './postern.js';

export const SET_UP = '/dashboard/profile/second-factor';

/** What an authenticator app shows, so many steps of 30 seconds from now. */
export const codeOf = (key, steps = 0) =>
  new TOTP({ secret: key }).generate({ timestamp: Date.now() + steps * 30_000 });

/** Six digits that are not right at any time near now. */
export function wrongCodeOf(key) {
  const near = [-2, -1, 0, 1, 2].map((steps) => codeOf(key, steps));
  return [...'012345'].map((digit) => digit.repeat(6)).find((code) => !near.includes(code));
}

/** The key as the page shows it to those who cannot scan. */
export const keyOn = (page) => /(?:[A-Z2-7]{4} ){7}[A-Z2-7]{4}/.exec(page.words)[0].replaceAll(' ', '');

/** Returns the key. Its present code is then used up. */
export async function setUpSecondFactor(browser) {
  const page = await browser.open(SET_UP);
  const key = keyOn(page);
  assert.match((await browser.submit(page, 'Turn on', { new_code: codeOf(key) })).words, /second factor is set up/);
  return key;
}

/** A new operator, who is signed in at `browser`. */
export async function withSecondFactor(postern, { password } = {}) {
  const { operator } = await postern.must('POST', '/operators', { email: `${unique('guarded')}@example.com` });
  const browser = await signInOperator(postern, operator.email);
  if (password) await browser.submit('/dashboard/profile', 'Save changes', { password });
  return { ...operator, browser, key: await setUpSecondFactor(browser) };
}
