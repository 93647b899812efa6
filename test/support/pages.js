import assert from 'node:assert/strict';
import { join } from 'node:path';
import axe from 'axe-core';

/** Accessible, and no wider than its window. */
export async function assertSound(page, name) {
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => window.axe.run());
  assert.deepEqual(
    violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
    [],
  );
  assert.ok(
    await page.evaluate(() => document.documentElement.scrollWidth <= window.innerWidth),
    'it scrolls sideways',
  );
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
}

export const click = (page, name, role = 'button') => page.getByRole(role, { name }).click();
