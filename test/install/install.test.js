import assert from 'node:assert/strict';
import { copyFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { before, describe, test } from 'node:test';
import { TestClient } from '../support/flow.js';
import { send } from '../support/http.js';
import { blockWith, shell } from '../support/manual.js';
import { scratchFolder } from '../support/postern.js';
import { launch, ROOT } from '../support/processes.js';
import { gitUrl, manifestOf, newProject, serveInstalled, typeCheck, userWithNpm } from './support.js';

const PAGE = 'docs/install.md';
const { version } = manifestOf(ROOT);
const TARBALL = `postern-${version}.tgz`;
const packed = scratchFolder();
await shell('npm pack --pack-destination "$FOLDER"', { env: { FOLDER: packed } });
const url = await gitUrl();

/** A sign-in, and each thing that Postern loads only at first use. Returns the token. */
async function assertWorks({ postern, run }) {
  const resource = await postern.resource();
  const { access_token } = await (await TestClient.register(postern, resource)).signIn();
  assert.equal((await postern.introspect(access_token)).sub, 'user-1');

  const page = await send(`${postern.url}/dashboard/sign-in`);
  const [, styles] = /rel="stylesheet" href="([^"]+)"/.exec(page.text);
  for (const path of [styles, '/embed.js', '/embed.d.ts']) assert.equal((await send(postern.url + path)).status, 200);
  const { connection } = await postern.must('POST', '/connections', { type: 'password', name: 'Passwords' });
  await postern.must('POST', '/users', {
    connection_id: connection.id,
    email: 'a@example.com',
    password: 'a long enough phrase',
  });
  assert.match(await run('export'), /name: Todo MCP/);
  assert.equal((await run('--version')).trim(), version);
  return { token: access_token, issuer: resource.issuer, audience: resource.resource_uri };
}

async function assertSdkWorks(cwd, name, { token, ...expected }) {
  const use = `validateToken(${JSON.stringify(token)}, ${JSON.stringify(expected)})`;
  const scripts = {
    module: `import { validateToken } from '${name}'; console.log((await ${use}).sub);`,
    commonjs: `require('${name}').${use}.then(({ sub }) => console.log(sub));`,
  };
  for (const [type, input] of Object.entries(scripts)) {
    const { stdout, stderr } = await launch(process.execPath, [`--input-type=${type}`], { cwd, input }).ended;
    assert.equal(stdout, 'user-1\n', stderr);
  }
  const typed = (type) => `import { Postern, validateToken } from '${name}';
    export const scopes: ${type}[] = (await ${use}).scopes;
    export const issuer: string = (await new Postern().resources.get('todo')).issuer;`;
  assert.deepEqual(await typeCheck(cwd, typed('string')), { code: 0, stdout: '', stderr: '' });
  assert.match((await typeCheck(cwd, typed('number'))).stdout, /'string\[\]' is not assignable to type 'number\[\]'/);
}

test('the tarball has no source, test, data folder or setting of the checkout', async () => {
  const files = (await shell(`tar tzf ${TARBALL}`, { cwd: packed })).trim().split('\n');
  assert.deepEqual(
    files.filter((file) => /^package\/(src|test)\/|\/data\/|\/\.|\.map$/.test(file)),
    [],
  );
  assert.ok(files.includes('package/config/nginx.conf'));
});

for (const major of [11, 12]) {
  const skip = major === 12 && parseInt(process.versions.node, 10) < 22 && 'npm 12 needs Node 22 or later';
  describe(`with npm ${major}`, { skip }, () => {
    let env;
    before(async () => {
      env = await userWithNpm(major);
    });

    test('the tarball installs as a command, which runs anywhere and packs an SDK that needs only jose', async (t) => {
      const folder = scratchFolder();
      copyFileSync(join(packed, TARBALL), join(folder, TARBALL));
      await shell(
        blockWith(PAGE, 'npm install --global')
          .split('\n')
          .filter((line) => line.startsWith('npm install'))
          .join('\n'),
        { cwd: folder, env },
      );
      const signedIn = await assertWorks(await serveInstalled(t, 'postern', env));

      const cwd = newProject();
      await shell(blockWith(PAGE, 'postern sdk'), { cwd, env });
      const installed = readdirSync(join(cwd, 'node_modules')).filter((name) => !name.startsWith('.'));
      assert.deepEqual(installed, ['jose', 'postern-sdk']);
      await assertSdkWorks(cwd, 'postern-sdk', signedIn);
      const embed = `node --input-type=module -e "console.log((await import('postern-sdk/embed')).Gateway.name)"`;
      assert.equal(await shell(embed, { cwd, env }), 'Gateway\n');
    });

    test('a git URL installs into a project, and if npm skips the binary, Postern says what fixes that', async (t) => {
      const cwd = newProject();
      await shell(blockWith(PAGE, '--allow-git'), { cwd, env: { ...env, URL: url } });
      const command = join(cwd, 'node_modules/.bin/postern');
      if (major === 12) {
        const { code, stderr } = await launch(command, ['serve', '--port', '0'], { cwd, env }).ended;
        assert.equal(code, 1);
        await shell(/^postern: the SQLite binary is missing.*; run: (.*)\n$/.exec(stderr)[1], { cwd, env });
      }
      const server = await serveInstalled(t, command, env);
      await assertSdkWorks(cwd, 'postern/sdk', await assertWorks(server));
      assert.match(server.running.output.stdout, /node_modules\/\.bin\/postern --help/);
    });

    if (major === 11) {
      test('a global install from a git URL, which npm cannot build, says what to do instead', async () => {
        const options = { cwd: scratchFolder(), env: { ...env, npm_config_prefix: scratchFolder() } };
        const { code, stderr } = await launch('npm', ['install', '--global', url], options).ended;
        assert.notEqual(code, 0);
        assert.match(stderr, /from a git URL, run `npm pack URL`/);
      });
    }
  });
}
