import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parse } from '../../dist/src/core/validation.js';
import { newRow } from '../../dist/src/management/rows.js';
import { resourceSchema } from '../../dist/src/modules/resources/fields.js';
import { uriDigest } from '../../dist/src/modules/resources/resource-uris.js';
import { openDatabase } from '../../dist/src/platform/database/database.js';
import { migrate } from '../../dist/src/platform/database/migrate.js';
import { ensureSealedHashKey } from '../../dist/src/platform/keyring.js';
import { readSettings } from '../../dist/src/server/settings.js';
import { onData } from '../support/deployment.js';
import { fakeUpstream, toolCall } from '../support/gateway.js';
import { send } from '../support/http.js';
import { MASTER_KEY, newDatabaseEnv, scratchFolder, TestPostern } from '../support/postern.js';

const NEW_KEY = 'ab'.repeat(32);

/** A database of the first format, with one gateway, and the traces of another that was deleted. */
async function firstFormat(gateway) {
  const data = { POSTERN_DATA_DIR: scratchFolder(), POSTERN_MASTER_KEY: MASTER_KEY, ...(await newDatabaseEnv()) };
  const [db, masterKey] = [await openDatabase(readSettings(data), 'alone'), Buffer.from(MASTER_KEY, 'hex')];
  await migrate(db, masterKey, '0001-initial');
  await ensureSealedHashKey(db, masterKey);
  for (const [id, padding] of [
    ['notes', ''],
    ['deleted', gateway.upstream_url.repeat(500)],
  ]) {
    const { disabled: _, ...fields } = parse(resourceSchema, {
      name: id,
      scopes: ['read', 'write'],
      gateway: { slug: id, upstream_url: 'http://localhost:9/', upstream_header_names: [] },
    });
    Object.assign(fields.gateway, gateway, padding && { padding });
    const row = { ...newRow(id, fields), gateway_slug: id, upstream_key: uriDigest(gateway.upstream_url) };
    await db.insertInto('resources').values(row).execute();
  }
  await db.deleteFrom('resources').where('id', '=', 'deleted').execute();
  await db.destroy();
  return data;
}

test('a stored query is sealed, and stored rules do what was meant and open no tool', async (t) => {
  const upstream = await fakeUpstream(t);
  const data = await firstFormat({
    upstream_url: `${upstream.url}/?key=stored-in-clear`,
    tool_scopes: {
      'delete_note, read_note': ['write'],
      read_note: [],
      'drop_*': ['write'],
      'list_*': [],
      'Send Mail': ['write'],
      'purge*all': ['write'],
      ping: [],
      '*': ['read'],
    },
  });
  const migrated = await TestPostern.start(data);
  const stored = await migrated.stored();
  await migrated.close();
  assert.ok(!stored.includes('stored-in-clear'), 'the key is still in the database');
  assert.equal((await onData(data, 'master-key rotate', { POSTERN_NEW_MASTER_KEY: NEW_KEY })).code, 0);

  const postern = await TestPostern.start({ ...data, POSTERN_MASTER_KEY: NEW_KEY });
  t.after(() => postern.close());
  const { resource } = await postern.must('PATCH', '/resources/notes', { name: 'Still editable' });
  const both = ['write', 'read'];
  assert.equal(resource.gateway.upstream_url, `${upstream.url}/?[hidden]`);
  assert.deepEqual(resource.gateway.tool_scopes, {
    delete_note: both,
    read_note: ['write'],
    'drop_*': both,
    'list_*': ['read'],
    Send: both,
    Mail: both,
    'purge*': both,
    ping: [],
    '*': ['read'],
  });

  const { client, plain_secret } = await postern.must('POST', '/resources/notes/clients', {
    name: 'Reader',
    scopes: ['read'],
  });
  const headers = { authorization: `Bearer ${await postern.tokenOf({ ...client, client_secret: plain_secret })}` };
  for (const [name, status] of Object.entries({ delete_note: 403, drop_all: 403, 'Send Mail': 403, list_notes: 200 }))
    assert.equal((await send(resource.resource_uri, { json: toolCall(name), headers })).status, status, name);
  assert.deepEqual(
    upstream.seen.map(({ url }) => url),
    ['/mcp/?key=stored-in-clear'],
  );
});

test('the migration gives an upstream the key by which an audience finds it', async () => {
  const data = await firstFormat({ upstream_url: 'http://LOCALHOST:80/mcp/?key=a' });
  const db = await openDatabase(readSettings(data), 'alone');
  await migrate(db, Buffer.from(MASTER_KEY, 'hex'));
  const rows = await db.selectFrom('resources').select('upstream_key').execute();
  await db.destroy();
  assert.deepEqual(rows, [{ upstream_key: uriDigest('http://localhost/mcp') }]);
});
