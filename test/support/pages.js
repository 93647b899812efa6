import assert from 'node:assert/strict';
import { join } from 'node:path';
import axe from 'axe-core';

export async function assertFits(page) {
  const clipped = await page.evaluate(
    () => [...document.querySelectorAll('.cell')].find((cell) => cell.scrollWidth > cell.clientWidth + 4)?.outerHTML,
  );
  assert.equal(clipped ?? '', '');
  const overflowing = await page.evaluate(() => {
    const right = (element) => element.getBoundingClientRect().right;
    const parts = [...document.querySelectorAll('.card :is(table, .button, .badge)')];
    return parts.find((part) => right(part) > right(part.closest('.card')) + 1)?.outerHTML.slice(0, 200);
  });
  assert.equal(overflowing ?? '', '');
  assert.ok(
    await page.evaluate(() => document.documentElement.scrollWidth <= window.innerWidth),
    'it scrolls sideways',
  );
}

/** The ends of the range, and the narrowest width of each layout in between. */
const WIDTHS = [320, 710, 768, 840, 965, 1024, 1160, 1200, 1280, 1440, 1920];

export async function assertFitsEveryWidth(page) {
  const before = page.viewportSize();
  for (const width of WIDTHS) {
    await page.setViewportSize({ width, height: 800 });
    await assertFits(page).catch((error) => assert.fail(`at ${width} px: ${error.actual || error.message}`));
  }
  await page.setViewportSize(before);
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
