// Group commit and the cache of reads, which HTTP cannot tell from a plain database, and must not be able to.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import Database from 'better-sqlite3';
import fc from 'fast-check';
import { sql } from 'kysely';
import { DatabaseUnavailable } from '../../../dist/src/platform/database/errors.js';
import { finder, inserter } from '../../../dist/src/platform/database/index.js';
import { openSqlite } from '../../../dist/src/platform/database/sqlite/open.js';
import { scratchFolder } from '../../support/postern.js';

const findChild = finder('children', 'id', (row) => row.value);

/** `other` is as another process: it sees only what is committed. */
async function open(t) {
  const file = join(scratchFolder(), 'test.db');
  const db = await openSqlite(file, 'alone');
  const other = new Database(file).exec(`
    create table parents (id text primary key);
    create table children (id text primary key, parent text references parents on delete cascade, value text)`);
  t.after(() => db.destroy().then(() => other.close()));
  const add = (id, into = db, value = id) => into.insertInto('children').values({ id, value }).execute();
  return { db, other, add, committed: () => other.prepare('select id from children order by id').pluck().all() };
}

function countCommits(t, other) {
  const run = t.mock.method(Object.getPrototypeOf(other.prepare('select 1')), 'run');
  return () => run.mock.calls.filter((call) => call.this.source === 'commit').length;
}

test('writes that come together share a commit, are answered only after it, and fail alone', async (t) => {
  const { db, other, add, committed } = await open(t);
  const commits = countCommits(t, other);
  const results = await Promise.allSettled([
    add('a').then(committed),
    add('a'),
    db.transaction().execute((trx) => add('b', trx).then(() => add('a', trx))),
    db
      .transaction()
      .execute((trx) => add('c', trx))
      .then(committed),
    add('d').then(committed),
  ]);
  const all = ['a', 'c', 'd'];
  const duplicate = 'SQLITE_CONSTRAINT_PRIMARYKEY';
  assert.deepEqual(
    results.map(({ value, reason }) => value ?? reason.code),
    [all, duplicate, duplicate, all, all],
  );
  assert.equal(commits(), 1);
});

test('nobody reads what is not committed yet', async (t) => {
  const { db, add } = await open(t);
  let reads;
  const failing = db.transaction().execute(async (trx) => {
    await add('a', trx);
    assert.equal(await findChild(trx, 'a'), 'a');
    reads = Promise.all([findChild(db, 'a'), db.selectFrom('children').selectAll().execute()]);
    await setImmediate();
    throw new Error('changed its mind');
  });
  await assert.rejects(failing, /changed its mind/);
  assert.deepEqual(await reads, [undefined, []]);
});

test('on a full disk, each write that is answered is there, and none that is refused', async (t) => {
  const { db, add, committed } = await open(t);
  await sql`pragma max_page_count = 20`.execute(db);
  const huge = 'x'.repeat(1_000_000);
  const writes = {
    a: add('a'),
    again: add('a'),
    b: add('b', db, huge),
    c: add('c'),
    d: db.transaction().execute((trx) => add('d', trx).then(() => add('e', trx, huge))),
    f: add('f'),
  };
  const kept = [];
  for (const [index, { status, reason }] of (await Promise.allSettled(Object.values(writes))).entries()) {
    if (status === 'fulfilled') kept.push(Object.keys(writes)[index]);
    else assert.ok(reason instanceof DatabaseUnavailable, reason);
  }
  assert.deepEqual(committed(), kept);
  assert.ok(kept.includes('f') && !kept.includes('b') && !kept.includes('d'));
});

test('a commit that fails refuses all of its writes, and the next one works', async (t) => {
  const { db, add, committed } = await open(t);
  const orphan = db.transaction().execute(async (trx) => {
    await sql`pragma defer_foreign_keys = on`.execute(trx);
    await trx.insertInto('children').values({ id: 'b', parent: 'nobody' }).execute();
  });
  const results = await Promise.allSettled([add('a'), orphan]);
  assert.deepEqual(
    results.map(({ status }) => status),
    ['rejected', 'rejected'],
  );
  await add('c');
  assert.deepEqual(committed(), ['c']);
});

test('a prepared read is never stale, whoever writes and in whatever way', async (t) => {
  const { db, other } = await open(t);
  const upsert = (id, value) => [
    `insert into parents values ('p${id}') on conflict do nothing`,
    `insert into children values ('${id}', 'p${id}', '${value}') on conflict do update set value = '${value}'`,
  ];
  const changes = [
    upsert,
    upsert,
    (id, value) => [`update "children" set value = '${value}' where id = '${id}' returning id`],
    (id) => [`delete from children where id = '${id}'`],
    (id) => [`delete from "parents" where id = 'p${id}'`],
    (id, value) => [`with one as (select 1) update children set value = '${value}' where id = '${id}'`],
  ];
  const runAll = async (on, texts) => {
    for (const text of texts) await sql.raw(text).execute(on);
  };
  const ways = [
    (texts) => runAll(db, texts),
    (texts) => db.transaction().execute((trx) => runAll(trx, texts)),
    (texts) =>
      assert.rejects(
        db.transaction().execute((trx) =>
          runAll(trx, texts)
            .then(() => findChild(trx, 'a'))
            .then(assert.fail),
        ),
      ),
    (texts) => setImmediate(other.exec(texts.join(';'))),
  ];
  const step = fc.tuple(fc.constantFrom(...ways), fc.constantFrom(...changes), fc.constantFrom('a', 'b'), fc.nat());
  const stored = other.prepare('select value from children where id = ?').pluck();
  const property = fc.asyncProperty(step, async ([way, change, id, value]) => {
    await way(change(id, value));
    for (const each of ['a', 'b']) assert.equal(await findChild(db, each), stored.get(each));
  });
  await fc.assert(property, { seed: 10, numRuns: 500, endOnFailure: true });
});

test('if even the rollback fails, what was refused is never read or committed, and nothing hangs', async (t) => {
  const { db, other, add, committed } = await open(t);
  const statement = Object.getPrototypeOf(other.prepare('select 1'));
  const { run } = statement;
  const fault = t.mock.method(statement, 'run', function (...args) {
    if (/^(commit|rollback)/.test(this.source)) throw new Error('the disk is broken');
    return run.apply(this, args);
  });
  for (const attempt of [() => add('a'), () => findChild(db, 'a'), () => add('b')])
    await assert.rejects(attempt, /broken/);
  fault.mock.restore();
  await add('c');
  assert.deepEqual(committed(), ['c']);
});

test('a prepared query refuses other columns than it was built for', async (t) => {
  const [{ db }, insert] = [await open(t), inserter('children')];
  await insert(db, { id: 'a' });
  assert.throws(() => insert(db, { id: 'b', value: 'would be dropped' }), /built for id was given id,value/);
});
