#!/usr/bin/env node
import { existsSync } from 'node:fs';

const main = new URL('../dist/src/server/main.js', import.meta.url);
if (existsSync(main)) {
  process.exitCode = await (await import(main)).main(process.argv);
} else {
  console.error('postern: not built yet; run: npm ci');
  process.exitCode = 1;
}
