import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch, ROOT } from './processes.js';

export const read = (page) => readFileSync(join(ROOT, page), 'utf8');

const inDocs = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'));
export const PAGES = ['README.md', ...inDocs.map((name) => `docs/${name}`)];

/** The blocks of code on a page, also those in a list. With `languages`, only those. */
export const blocksOf = (page, ...languages) =>
  [...read(page).matchAll(/^( *)```(\w*)\n(.*?)^\1```/gms)]
    .filter(([, , language]) => !languages.length || languages.includes(language))
    .map(([, indent, , code]) => code.replaceAll(new RegExp(`^${indent}`, 'gm'), ''));

/** The first block of code on a page that holds these words. */
export const blockWith = (page, words) => blocksOf(page).find((code) => code.includes(words));

export async function shell(script, options) {
  const { code, stdout, stderr } = await launch('bash', ['-eo', 'pipefail', '-c', script], options).ended;
  assert.equal(code, 0, stderr);
  return stdout;
}
