import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import { FLAG_SETTINGS } from '../../dist/src/interfaces/config-file/setting-names.js';
import { splitTls } from '../../dist/src/platform/database/postgres/tls.js';
import { DEADLINES } from '../../dist/src/platform/http/deadlines.js';
import { readSettings } from '../../dist/src/server/settings.js';
import { read } from '../support/manual.js';
import { MASTER_KEY } from '../support/postern.js';
import { ROOT } from '../support/processes.js';

// None of these files is run here. This keeps them in step with the server.

const [unit, dockerfile] = [read('config/postern.service'), read('config/Dockerfile')];
const compose = parse(read('config/compose.yaml'));

const skip = spawnSync('systemd-analyze', ['--version']).error && 'systemd-analyze is not on the PATH';

test('systemd finds no fault in the unit', { skip }, () => {
  const { status, stderr } = spawnSync('systemd-analyze', ['verify', join(ROOT, 'config/postern.service')]);
  // An unknown key is only a warning. The machine's other units may have some too.
  assert.doesNotMatch(String(stderr), /postern\.service/);
  assert.equal(status, 0);
});

test("the files name only settings that exist, and Postern accepts the Compose file's", () => {
  const known = [...Object.keys(FLAG_SETTINGS), 'MASTER_KEY'];
  const text = [unit, dockerfile, read('config/compose.yaml'), read('config/nginx.conf')].join();
  for (const [, name] of text.matchAll(/POSTERN_(\w+)/g)) assert.ok(known.includes(name), name);

  const given = { POSTERN_URL: 'https://auth.example.com', POSTERN_MASTER_KEY: MASTER_KEY, POSTGRES_PASSWORD: 'abc' };
  const env = Object.entries(compose.services.postern.environment).map(([name, value]) => [
    name,
    value.replace(/\$\{(\w+):\?.*?\}/g, (_, variable) => given[variable]),
  ]);
  const { databaseUrl, trustProxy } = readSettings(Object.fromEntries(env));
  assert.ok(new URL(databaseUrl).hostname in compose.services);
  assert.equal(splitTls(databaseUrl, {}).tls.mode, 'disable', 'the postgres image has no certificate');
  assert.equal(String(trustProxy[0][0]), compose.networks.default.ipam.config[0].gateway);
});

test('systemd and Compose wait for longer than a shutdown can take', () => {
  for (const seconds of [/^TimeoutStopSec=(\d+)$/m.exec(unit)[1], compose.services.postern.stop_grace_period])
    assert.ok(Number.parseInt(seconds, 10) * 1000 > DEADLINES.shutdown);
});

test('the image gets all that the build reads and the package needs to run', () => {
  const context = [...read('.dockerignore').matchAll(/^!(.+)/gm)].map(([, path]) => path);
  for (const path of context) assert.ok(existsSync(join(ROOT, path)), path);
  for (const path of JSON.parse(read('tsconfig.json')).include) assert.ok(context.includes(path), path);
  const toRun = JSON.parse(read('package.json')).files.filter((path) => !/^(!|docs|config)/.test(path));
  for (const path of toRun) assert.ok(dockerfile.includes(`/app/${path} `), path);
});
