import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { after, test } from 'node:test';
import { chromium } from 'playwright-core';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
const onPath = process.env.PATH.split(delimiter).flatMap((folder) => NAMES.map((name) => join(folder, name)));
const executablePath = (process.env.CHROMIUM ? [process.env.CHROMIUM] : onPath).find(existsSync);

const ARGS = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--disable-quic',
  '--no-first-run',
  // The tests stay on this machine.
  '--host-resolver-rules=MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

let launched;
after(async () => (await launched)?.close());

/** A test that gets `newPage`. Without Chromium it is skipped, or fails if CI=true. */
export function browserTest(name, run, timeout = 120_000) {
  const missing = !executablePath && 'Chromium is not installed; install it, or set CHROMIUM to its path';
  test(name, { skip: process.env.CI === 'true' ? false : missing, timeout }, async (t) => {
    if (missing) throw new Error(missing);
    launched ??= chromium.launch({ executablePath, args: ARGS });
    await run(t, async (options) => {
      const context = await (await launched).newContext(options);
      t.after(() => context.close());
      return context.newPage();
    });
  });
}
