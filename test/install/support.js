import assert from 'node:assert/strict';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { shell } from '../support/manual.js';
import { ADMIN, scratchFolder, TestPostern } from '../support/postern.js';
import { launch, ROOT } from '../support/processes.js';

export const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

/** A git URL of the files as they are now, committed or not. */
export async function gitUrl() {
  const cwd = scratchFolder();
  for (const file of (await shell('git ls-files -z --cached --others --exclude-standard')).split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(cwd, file));
  }
  const commit = 'git -c user.name=Test -c user.email=test@example.com -c commit.gpgsign=false commit -qm Postern';
  await shell(`git init -q && git add -A && ${commit}`, { cwd });
  return `git+${pathToFileURL(cwd)}`;
}

/** SQLite's install script, where npm lets it run, takes the checkout's binary from here and so need not compile one. */
async function prebuilds() {
  const [folder, cwd] = [scratchFolder(), join(ROOT, 'node_modules/better-sqlite3')];
  const { versions, platform, arch } = process;
  const file = join(
    folder,
    `better-sqlite3-v${manifestOf(cwd).version}-node-v${versions.modules}-${platform}-${arch}.tar.gz`,
  );
  await shell('tar czf "$FILE" build/Release/better_sqlite3.node', { cwd, env: { FILE: file } });
  return folder;
}

/** The environment of a user who has this Node and that npm, and a global folder of their own. */
export async function userWithNpm(major) {
  const [tools, prefix] = [scratchFolder(), scratchFolder()];
  await shell(`npm init -y && npm install npm@${major}`, { cwd: tools });
  const others = process.env.PATH.split(delimiter).filter((folder) => !folder.startsWith(ROOT));
  // `npm test` hands down its own settings, such as the checkout's include=dev.
  const handedDown = Object.keys(process.env).filter((name) => /^npm_(?!config_(registry|cache|nodedir)$)/.test(name));
  const env = {
    ...Object.fromEntries(handedDown.map((name) => [name, undefined])),
    PATH: [join(prefix, 'bin'), join(tools, 'node_modules/.bin'), dirname(process.execPath), ...others].join(delimiter),
    npm_config_prefix: prefix,
    npm_config_better_sqlite3_local_prebuilds: await prebuilds(),
  };
  assert.equal(parseInt(await shell('npm --version', { env }), 10), major);
  return env;
}

export function newProject() {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ name: 'my-server', type: 'module', private: true }));
  return cwd;
}

/** An installed server, run from an empty folder. */
export async function serveInstalled(t, command, env) {
  const cwd = scratchFolder();
  const admin = { POSTERN_BOOTSTRAP_CLIENT_ID: ADMIN.client_id, POSTERN_BOOTSTRAP_CLIENT_SECRET: ADMIN.client_secret };
  const running = launch(command, ['serve', '--port', '0'], { cwd, env: { ...env, ...admin } });
  t.after(() => running.stop());
  const [, url] = await running.until(/ at (\S+)/);
  const run = (words) => shell(`"${command}" ${words}`, { cwd, env: { ...env, ...admin, POSTERN_URL: url } });
  return { postern: Object.assign(new TestPostern(), { url, localUrl: url }), run, running };
}

/** Checks a module in the project against the installed types, with none of the checkout's but Node's. */
export function typeCheck(cwd, code) {
  writeFileSync(join(cwd, 'server.ts'), code);
  const typeRoots = [join(ROOT, 'node_modules/@types')];
  const compilerOptions = { strict: true, noEmit: true, module: 'nodenext', typeRoots };
  writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['server.ts'] }));
  return launch(join(ROOT, 'node_modules/.bin/tsc'), [], { cwd }).ended;
}
