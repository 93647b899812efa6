import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ACME, DEPLOYER, LOGIN, newServer, SECRET } from '../support/config.js';
import { assertRefused } from '../support/http.js';
import { holdBefore } from '../support/races.js';

const CLIENT = { client_id: DEPLOYER.id, client_secret: SECRET };

async function largeOrganization(t) {
  const postern = await newServer(t);
  await postern.apply({ organizations: [ACME], clients: [DEPLOYER] });
  const row = await postern.db.selectFrom('clients').selectAll().where('id', '=', DEPLOYER.id).executeTakeFirst();
  await postern.db
    .insertInto('clients')
    .values(Array.from({ length: 600 }, (_, n) => ({ ...row, id: `copy-${n}` })))
    .execute();
  return postern;
}

test('a large organization loses access at once, and its rows go in batches', async (t) => {
  const postern = await largeOrganization(t);
  const finish = await holdBefore(t, postern, /^delete from "(clients|client_secrets)"/, () =>
    postern.api('DELETE', '/organizations/acme'),
  );
  assert.equal(await postern.count('clients'), 602);
  assert.equal((await postern.requestToken(CLIENT)).status, 401);
  assertRefused(await postern.api('GET', '/organizations/acme'), 404, 'not_found');
  assert.equal((await postern.must('GET', '/organizations')).total_size, 0);
  assert.deepEqual((await postern.exported()).clients, []);
  assertRefused(await postern.api('PATCH', '/organizations/acme', { disabled: false }), 404, 'not_found');
  assert.equal((await postern.events({ type: 'organization.delete' })).length, 1);
  // Its external id and its domain are free again.
  await postern.apply({ organizations: [{ ...ACME, id: 'successor' }] });

  assert.equal((await finish()).status, 200);
  assert.deepEqual(
    [await postern.count('clients'), await postern.count('organizations'), await postern.count('deletions')],
    [1, 1, 0],
  );
});

test('a deletion that a crash has cut off is finished at the next start', async (t) => {
  const postern = await largeOrganization(t);
  await postern.must('PATCH', '/organizations/acme', { disabled: true });
  await postern.db.insertInto('deletions').values({ object_table: 'organizations', id: 'acme' }).execute();
  await postern.restart();
  await postern.server.swept();
  assert.deepEqual([await postern.count('clients'), await postern.count('organizations')], [1, 0]);
});

test("the users of a large organization's connection are hidden at once too", async (t) => {
  const postern = await newServer(t);
  await postern.apply({ organizations: [ACME], connections: [{ ...LOGIN, organization_id: ACME.id }] });
  const user = { create_time: 1, update_time: 1, disabled: 0, search_key: '', fields: '{}', connection_id: LOGIN.id };
  await postern.db
    .insertInto('users')
    .values(Array.from({ length: 600 }, (_, n) => ({ ...user, id: `u${n}`, sub: `s${n}`, email_key: '' })))
    .execute();
  const finish = await holdBefore(t, postern, /^delete from "users"/, () =>
    postern.api('DELETE', '/organizations/acme'),
  );
  assertRefused(await postern.api('GET', '/users/u5'), 404, 'not_found');
  assert.equal((await postern.must('GET', '/users')).total_size, 0);
  await finish();
  assert.deepEqual([await postern.count('users'), await postern.count('deletions')], [0, 0]);
});
