import assert from 'node:assert/strict';
import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ConfigFile } from '../../../dist/src/interfaces/config-file/file.js';
import { folderWith, newServer, SECRET, summary } from '../../support/config.js';
import { blockWith, read } from '../../support/manual.js';
import { cli } from '../../support/processes.js';
import { cliOf } from '../../support/suite.js';

const EXAMPLE = read('config/postern.example.yaml');
const VARIABLES = { DEPLOYER_SECRET: SECRET, NOTES_API_KEY: 'key' };
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

const objectsOf = (content, env = {}, more = {}) =>
  new ConfigFile(join(folderWith({ 'p.yaml': content, ...more }), 'p.yaml'), env).objects();

function applying(postern, files, ...args) {
  return cli(['apply', 'p.yaml', ...args], { env: cliOf(postern).env, cwd: folderWith(files) });
}

test('the example applies, as Windows saves it too, and the command shows the difference', async (t) => {
  const postern = await newServer(t);
  const files = { 'p.yaml': EXAMPLE, '.env': `export DEPLOYER_SECRET="${SECRET}"\nNOTES_API_KEY='key'\n` };
  const dry = await applying(postern, files, '--dry-run');
  assert.match(dry.stdout, /^\+ resource todo\n {4}name: "Todo MCP"$.*plain_secret: \(a secret\)$.*^7 to create/ms);
  assert.deepEqual([dry.code, dry.stderr], [0, '']);
  assert.match((await applying(postern, files)).stdout, /^7 created, 0 unchanged\.$/m);
  assert.ok(await postern.tokenOf({ client_id: 'acme-deployer', client_secret: SECRET }));

  const saved = (text) => utf16(text.replaceAll('\n', '\r\n'));
  const windows = { 'p.yaml': saved(EXAMPLE.replace('900', '"900"')), 'prod.env': saved(files['.env']) };
  assert.match((await applying(postern, windows, '--env', 'prod.env')).stdout, /^Nothing to change: 7 objects/);

  const edited = { ...files, 'p.yaml': EXAMPLE.replace('900', '60').replace(/ {2}- id: todo-desktop.*/s, '') };
  const { stdout } = await applying(postern, edited, '--prune');
  assert.match(stdout, /^~ resource todo\n {4}access_token_expiry: 900 -> 60\n- client todo-desktop\n/);
});

test("the manual's file applies", async (t) => {
  const files = { 'p.yaml': blockWith('docs/configuration.md', 'organizations:'), '.env': `DEPLOYER_SECRET=${SECRET}` };
  assert.match((await applying(await newServer(t), files)).stdout, /^4 created/m);
});

test("the server's refusals come with their lines, in order", async (t) => {
  const postern = await newServer(t);
  const text = `clients:
  - id: agent
    resource_id: todo
resources:
  - id: todo
    name: Todo
    scopes:
      - read
      - two words
    gateway:
      upstream_url: http://localhost:9/
      tool_scopes:
        ok: []
        add.note: all
      timeuot: 5
`;
  const { code, stdout, stderr } = await applying(postern, { 'p.yaml': text });
  assert.deepEqual([code, stdout], [1, '']);
  assert.deepEqual(stderr.trim().split('\n'), [
    'p.yaml:2: clients[0].name is required',
    'p.yaml:9: resources[0].scopes[1].name must be one scope: printable ASCII with no space, quote or backslash',
    'p.yaml:14: resources[0].gateway.tool_scopes["add.note"] must be a list',
    'p.yaml:15: resources[0].gateway.timeuot is not known here; did you mean timeout?',
    'postern: nothing was changed',
  ]);
});

test('JSON on standard input works, and a number stays as it was typed', async (t) => {
  const postern = await newServer(t);
  const input = '\ufeff{\n\t"organizations": [{"id": 7, "display_name": 1.50, "external_id": 12345678901234567890}]\n}';
  const { stdout } = await cli(['apply', '-', '--json'], { env: cliOf(postern).env, input });
  assert.deepEqual(summary(JSON.parse(stdout)), ['create organization 7']);
  assert.deepEqual((await postern.exported()).organizations, [
    { id: '7', display_name: '1.50', external_id: '12345678901234567890' },
  ]);
});

test('every encoding and line ending reads the same', () => {
  const text = `${EXAMPLE}    description: Café\n`;
  const expected = objectsOf(text, VARIABLES);
  assert.equal(expected.clients[1].description, 'Café');
  for (const content of [`\ufeff${text}`, text.replaceAll('\n', '\r'), utf16(text), utf16(text).swap16()])
    assert.deepEqual(objectsOf(content, VARIABLES), expected);
});

test('a closing bracket may line up with its key, and a block of text keeps its own', () => {
  const text =
    'clients:\n  - name: |\n      a {\n      }\n    scopes: [\n      a:b,\n    ]\nresources: [\n  { id: a },\n]\n';
  assert.deepEqual(objectsOf(text), { clients: [{ name: 'a {\n}\n', scopes: ['a:b'] }], resources: [{ id: 'a' }] });
});

test('anchors and merges work, however often they are used', () => {
  const entries = Array.from({ length: 500 }, (_, id) => `  - {<<: *usual, id: ${id}, name: Own}`);
  const { resources } = objectsOf(`x-usual: &usual {name: Usual, scopes: [a]}\nresources:\n${entries.join('\n')}`);
  assert.deepEqual(resources[499], { id: '499', name: 'Own', scopes: ['a'] });
});

test('a file that cannot be read is refused with the line and the cause, and is never quoted', () => {
  const bomb = Array.from({ length: 9 }, (_, n) => `x-${n + 1}: &a${n + 1} [${Array(10).fill(`*a${n}`)}]`).join('\n');
  const entry = (line) => `clients:\n  - id: a\n    ${line}\n`;
  for (const [content, message] of [
    ['# nothing\n', /yaml: the file is empty/],
    ['- id: a', /:1: the file must be an object/],
    ['resorces: []\nport: 1', /:1: resorces .* did you mean resources\?\n.*:2: port belongs under settings/],
    ['settings:\n  POSTERN_PORT: 1', /:2: settings.POSTERN_PORT .* did you mean port\?/],
    [entry('name:hunter2\n    scopes: []'), /:3: a key needs a colon and a space/],
    ...['"hunter2', '[hunter2'].map((value) => [
      entry(`name: ${value}\n    scopes: []`),
      /:3: a quote or a bracket on this line is never closed/,
    ]),
    ...["'O'hunter2'", '[prod] hunter2'].map((value) => [
      entry(`name: ${value}`),
      /:3: .* something follows the closing quote or bracket/,
    ]),
    [entry('id: b'), /:3: id is already set, on line 2/],
    ['{"clients": [],\n "clients": []}', /:2: clients is already set, on line 1/],
    ['clients:\n\t- id: a', /:2: .* a tab/],
    ['clients:\n\u00a0\u00a0- id: a', /:2: .* no-break spaces/],
    ['clients:\u00a0\n  - id: a', /:1: .* no-break spaces/],
    ['```yaml\nclients: []\n```', /:1: this line is Markdown/],
    ['clients: [{plain_secret:hunter2}]', /:1: a key needs a colon and a space/],
    ['clients: []\n---\nresources: []', /:2: a second document/],
    [entry('plain_secret: hunter2: x'), /:3: .* needs quotes/],
    ...[...'*!&@'].map((mark) => [entry(`plain_secret: ${mark}hunter2`), /:3: .* needs quotes/]),
    [entry('plain_secret: |hunter2'), /:3: this is not valid YAML/],
    [entry('plain_secret: "x" hunter2'), /:3: this is not valid YAML/],
    [entry(`scopes: [\${A}]`), /:3: .* needs quotes around it/],
    [entry(`name: \${A}\n    description: \${B}`), /:3: the variable A is not set.*\n.*:4: the variable B is not set/],
    [entry(`name: \${EMPTY}`), /:3: the variable EMPTY is empty/],
    [entry('name: ${hunter2'), /:3: a reference is written/],
    [entry('name: "a\\0"'), /:3: .* NUL/],
    [Buffer.from(entry('name: Café'), 'latin1'), /:3: this is not UTF-8 text/],
    [`x-0: &a0 word\n${bomb}`, /:8: with its aliases written out, this is larger/],
    [
      `x-0: &a {${Array.from({ length: 1001 }, (_, n) => `${n}: a`)}}\nx-1: [${Array(1000).fill('{<<: *a}')}]`,
      /:2: merges/,
    ],
    ['clients: &self [*self]', /:1: no anchor above/],
    [`clients: ${'['.repeat(50)}${']'.repeat(50)}`, /:1: this is nested deeper/],
  ]) {
    const isRight = (error) => message.test(error.message) && !error.message.includes('hunter2');
    assert.throws(() => objectsOf(content, { EMPTY: '' }), isRight, String(content));
  }

  const big = join(folderWith({ 'p.yaml': '' }), 'p.yaml');
  truncateSync(big, 16 * 1024 * 1024 + 1);
  assert.throws(() => new ConfigFile(big, {}), /larger than the limit of 16 MiB/);
});

test('a secret that names a variable in some other way is refused, and other text is not', () => {
  for (const written of ['$KEY', 'Bearer $KEY', '$env:KEY', '$(cat key)', '%KEY%', '{{ key }}']) {
    for (const entry of [`plain_secret: "${written}"`, `gateway: { upstream_headers: { X-Key: "${written}" } }`])
      assert.throws(() => objectsOf(`clients:\n  - ${entry}`), /:2: this secret looks like a variable/);
    assert.equal(objectsOf(`clients: [name: "${written}"]`).clients[0].name, written);
  }
  assert.equal(objectsOf(`clients: [plain_secret: "\${A}"]`, { A: '$KEY' }).clients[0].plain_secret, '$KEY');
});

test('a variable is text, from the environment or else from .env as a shell reads it', () => {
  const filled = (dotEnv, env, written = `\${A}`) => objectsOf(`clients: ${written}`, env, { '.env': dotEnv }).clients;
  for (const [dotEnv, value] of [
    ["A='a#b=c'", 'a#b=c'],
    ['\ufeff  export A = plain text # a comment\r\n', 'plain text'],
    ['# A=no\nB=\n\nA="one two # three"  # a comment', 'one two # three'],
    [`A='\${B} \\n'`, `\${B} \\n`],
    ['B="one\nA=two"\nA=first\nA="line\nbreak"', 'line\nbreak'],
    ["A='[x]: {y}'", '[x]: {y}'],
  ])
    assert.equal(filled(dotEnv, {}), value);
  assert.equal(filled('A=file', { A: 'environment' }), 'environment');
  assert.equal(filled('A=a', {}, `\${A}-\${B:-b}-$\${C}-$D`), `a-b-\${C}-$D`);

  for (const [dotEnv, message] of [
    ['\nA="open', /\.env:2: its quote is never closed/],
    ['A=a#b', /\.env:1: it has a # that may begin a comment/],
    ['A="a\\"b"', /\.env:1: it has a backslash/],
    ['A="a" b', /\.env:1: something follows its closing quote/],
    ...['set A=hunter2', '$env:A="hunter2"', 'A hunter2', 'A: hunter2', 'hunter2', '=hunter2'].map((line) => [
      `A=a\n\n${line}\n`,
      /\.env:3: this line is not understood; write it as NAME=value$/,
    ]),
    ['A=“b”', /typographic quotes/],
    [`A=\${B}`, /refers to another variable/],
  ])
    assert.throws(() => filled(dotEnv, {}), message);
});
