// Builds, and runs a suite or some files: node test/run.js [SUITE | FILE...]. SKIP_BUILD=1 uses dist/ as it is.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';

/** V8's optimizing compiler costs short processes more time than it saves. */
const SHORT = ['--no-turbofan', '--test-concurrency=3'];

const SUITES = {
  operations: { folders: ['server', 'interfaces/cli', 'interfaces/config-file', 'platform/database', 'project'] },
  fuzz: { flags: [] },
  production: { flags: ['--test-concurrency=2'] },
  'end-to-end': { flags: ['--test-concurrency=2'] },
  install: { flags: [] },
};

/** A file that is in none of those suites is in `main`. */
function suiteOf(file) {
  const isIn = (name) => (SUITES[name].folders ?? [name]).some((folder) => file.startsWith(`test/${folder}/`));
  return Object.keys(SUITES).find(isIn) ?? 'main';
}

function run(command, args, options) {
  const { status } = spawnSync(command, args, { stdio: 'inherit', ...options });
  if (status !== 0) process.exit(status ?? 1);
}

const wanted = process.argv.length > 2 ? process.argv.slice(2) : ['main'];
const all = readdirSync('test', { recursive: true }).map((name) => `test/${name.replaceAll('\\', '/')}`);
const files = wanted.flatMap((name) => {
  const found = all.filter((file) => file.endsWith('.test.js') && (suiteOf(file) === name || file.startsWith(name)));
  if (!found.length) throw new Error(`${name} is not a suite, or a test file or folder under test/`);
  return found.sort();
});

if (!process.env.SKIP_BUILD) run('npm run build', [], { shell: true });
run(process.execPath, [...(SUITES[wanted[0]]?.flags ?? SHORT), '--test', '--test-reporter=spec', ...files]);
