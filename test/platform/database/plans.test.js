import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import Database from 'better-sqlite3';
import { sweep } from '../../../dist/src/platform/database/sweep.js';
import { assertWhole, populate } from '../../support/populated.js';
import { scratchFolder, TestPostern } from '../../support/postern.js';

/** They do not grow with use, or hold only the last hour and are read whole only by the sweep. The last three are no tables. */
const SMALL =
  /^(deletions|facts|signing_keys|operator\w+|guesses|webhooks|kysely_\w+|sqlite_\w+|fk|sso|CONSTANT|\d+-ROW)$/;

test('no query of a sign-in, a token, a tool call, a sweep or a delete reads a whole table', async (t) => {
  const prepare = t.mock.method(Database.prototype, 'prepare');
  const postern = await TestPostern.start({ POSTERN_DATA_DIR: scratchFolder() });
  t.after(() => postern.close());
  // A migration runs once, and may read a whole table.
  prepare.mock.resetCalls();
  await assertWhole(t, postern, await populate(t, postern));
  await sweep(postern.server.cache);
  for (const noun of ['user_consents', 'users', 'clients', 'connections', 'organizations', 'resources']) {
    const [first] = Object.values(await postern.must('GET', `/${noun}`))[0];
    await postern.must('DELETE', `/${noun}/${first.id}`);
  }

  const texts = new Set(prepare.mock.calls.map(({ arguments: [text] }) => text.trim()));
  // Lists count and page through an index, and `npm run bench:dashboard` times them. The last is the fixture's own.
  const queries = [...texts].filter(
    (text) => /^(select|insert|update|delete)/.test(text) && !/count\(|replace\(fields/.test(text),
  );
  assert.ok(queries.length > 100);
  const db = new Database(join(postern.dataDir, 'postern.db'), { readonly: true });
  t.after(() => db.close());
  const scans = queries.flatMap((text) =>
    db
      .prepare(`explain query plan ${text}`)
      .all(Array.from(text.matchAll(/\?/g), () => 1))
      .filter(({ detail }) => detail.startsWith('SCAN ') && !SMALL.test(detail.split(' ')[1]))
      .filter(({ detail }) => !(/ INDEX /.test(detail) && / limit /.test(text)))
      .map(({ detail }) => `${detail}: ${text}`),
  );
  assert.deepEqual(scans, []);
});
