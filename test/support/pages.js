import assert from 'node:assert/strict';
import { join } from 'node:path';
import axe from 'axe-core';

export async function assertFits(page) {
  const clipped = await page.evaluate(
    () => [...document.querySelectorAll('.cell')].find((cell) => cell.scrollWidth > cell.clientWidth + 4)?.outerHTML,
  );
  assert.equal(clipped ?? '', '');
  assert.ok(
    await page.evaluate(() => document.documentElement.scrollWidth <= window.innerWidth),
    'it scrolls sideways',
  );
}

/** Accessible, and no wider than its window. */
export async function assertSound(page, name) {
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
  if (!(await page.evaluate(() => 'axe' in window))) await page.evaluate(axe.source);
  const violations = await page.evaluate(async () =>
    (await window.axe.run({ resultTypes: ['violations'] })).violations.map(
      ({ id, nodes }) => `${id}: ${nodes[0].html}`,
    ),
  );
  assert.equal(violations.join('\n'), '');
  await assertFits(page);
}

export const click = (page, name, role = 'button') => page.getByRole(role, { name }).click();
