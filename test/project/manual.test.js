import assert from 'node:assert/strict';
import { existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import express from 'express';
import { REASONS } from '../../dist/src/core/reasons.js';
import { FLAG_SETTINGS } from '../../dist/src/interfaces/config-file/setting-names.js';
import { browserTest } from '../support/chromium.js';
import { TestClient } from '../support/flow.js';
import { Reader } from '../support/guide.js';
import { freePort, send, serve } from '../support/http.js';
import { blockWith, PAGES, read, shell } from '../support/manual.js';
import { signInWithOfficialClient } from '../support/mcp-client.js';
import { scratchFolder } from '../support/postern.js';
import { BIN, launch, ROOT, startScript } from '../support/processes.js';
import { sharedServer } from '../support/suite.js';

const { postern } = await sharedServer();

browserTest("the README's quickstart works as written, on other ports", async (t, newPage) => {
  const cwd = scratchFolder();
  for (const folder of ['bin', 'docs']) symlinkSync(join(ROOT, folder), join(cwd, folder));
  const { url } = await startScript(t, [BIN, 'serve', '--port', '0'], { cwd });
  const [login, mcp] = [await freePort(), await freePort()];
  const [setUp, examples] = blockWith('README.md', 'resources create')
    .replace(':3001', `:${login}`)
    .replace(':3002', `:${mcp}`)
    .split('\n\n');
  await shell(setUp, { cwd });

  const env = { POSTERN_URL: url, POSTERN_ISSUER: `${url}/resources/todo` };
  for (const [, args] of examples.matchAll(/^node (.*\.js)/gm)) {
    await startScript(t, args.split(' '), { cwd, env: { ...env, PORT: args.includes('login-page') ? login : mcp } });
  }
  const { callTool } = await signInWithOfficialClient(t, await newPage(), `http://localhost:${mcp}/`);
  assert.equal(await callTool('greet_user'), 'Hello, Demo Editor!');
});

test("the README's snippets guard a server and complete a login, and its gateway commands work", async (t) => {
  const reader = await Reader.start(t);
  assert.match(
    await reader.sh(blockWith('README.md', '--upstream').replaceAll('node bin/postern.js', 'postern')),
    /\/mcp\/notes.*\/password/s,
  );

  const resource = await postern.resource({}, { id: 'login', require_verifier: true });
  const flow = (await TestClient.register(postern, resource)).flow();
  await flow.begin();
  const { client_id: clientId, client_secret: clientSecret } = await postern.credential('postern:bridge');
  const [app, res] = [express(), { redirect: (_status, location) => Object.assign(res, { location }) }];
  const [req, session] = [
    { query: { login_request_id: flow.loginRequestId } },
    { userId: 'ada', email: 'ada@example.com' },
  ];
  reader.swaps['http://localhost:4000'] = postern.url;
  await reader.js(blockWith('README.md', 'expressAuth'), {
    app,
    metadata: resource.protected_metadata,
    clientId,
    clientSecret,
    req,
    res,
    session,
  });
  flow.page = await flow.agent.visit(res.location);
  const { body } = await flow.redeem((await flow.decide()).location.searchParams.get('code'));
  const url = await serve(
    t,
    app.use((request, response) => response.json(request.auth.extra)),
  );
  assert.equal((await send(url, { headers: { authorization: `Bearer ${body.access_token}` } })).body.sub, 'ada');
});

test('the manual has every reason and setting, and no dead link', () => {
  for (const reason of Object.keys(REASONS))
    assert.ok(read('docs/troubleshooting.md').includes(`\`${reason}\``), reason);
  for (const name of Object.keys(FLAG_SETTINGS)) assert.ok(read('docs/settings.md').includes(`POSTERN_${name}`), name);

  for (const page of PAGES) {
    assert.ok(/README|providers/.test(page) || read('README.md').includes(`](${page})`), `the README lists ${page}`);
    for (const [link, file, anchor] of read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
      const target = file ? join(dirname(page), file) : page;
      assert.ok(existsSync(join(ROOT, target)), `${page} ${link}`);
      if (anchor)
        assert.match(
          read(target),
          new RegExp(`^#+ ${[...anchor].join("'?").replaceAll('-', '[ -]')}$`, 'im'),
          `${page} ${link}`,
        );
    }
  }
});

test('the check of imports refuses one that points up, an interface that uses the database, and a library outside its folder', async () => {
  const src = scratchFolder();
  for (const folder of ['interfaces', 'platform']) mkdirSync(join(src, folder));
  writeFileSync(join(src, 'interfaces/a.ts'), "import '../platform/database/tables.js';\nimport '../core/a.js';\n");
  writeFileSync(join(src, 'platform/a.ts'), "import '../server/b.js';\nimport { errors } from 'oidc-provider';\n");
  const { code, stdout } = await launch(process.execPath, ['.ci/check-imports.js', src]).ended;
  assert.equal(code, 1);
  assert.deepEqual(
    stdout
      .trim()
      .split('\n')
      .map((line) => line.split(': ')[1])
      .sort(),
    ['interfaces/ may not import platform/database/', 'only auth/oauth/ may', 'platform/ may not import from server/'],
  );
});
