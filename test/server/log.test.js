import assert from 'node:assert/strict';
import { Writable } from 'node:stream';
import { test } from 'node:test';
import { createLogger } from '../../dist/src/server/log.js';
import { eventually } from '../support/gateway.js';

test('a log that nobody reads takes bounded memory, and later says what it lost', async () => {
  const written = [];
  const stream = new Writable({ write: (line, _, done) => done(void written.push(JSON.parse(line))) });
  const log = createLogger('info', stream);
  stream.cork();
  for (let count = 0; count < 3000; count++) log.info('x'.repeat(1000));
  assert.ok(stream.writableLength < 1.1 * 2 ** 20);
  stream.uncork();
  const { count } = await eventually(() => written.find(({ level }) => level === 'warn'));
  assert.deepEqual([count, log.lostLines()], [3001 - written.length, count]);
});
