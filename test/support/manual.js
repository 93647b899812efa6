import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch, ROOT } from './processes.js';

export const read = (page) => readFileSync(join(ROOT, page), 'utf8');

/** The first block of code on a page that holds these words. */
export const blockWith = (page, words) =>
  [...read(page).matchAll(/^```\w*\n(.*?)^```/gms)].find(([, code]) => code.includes(words))[1];

export async function shell(script, options) {
  const { code, stdout, stderr } = await launch('bash', ['-eo', 'pipefail', '-c', script], options).ended;
  assert.equal(code, 0, stderr);
  return stdout;
}
