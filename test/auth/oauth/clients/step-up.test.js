import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt } from 'jose';
import { allowed } from '../../../support/connections.js';
import { REMOTE, USER } from '../../../support/flow.js';
import { sharedServer } from '../../../support/suite.js';
import { BOTH, READ, WRITE } from '../../../support/teams.js';

const { postern, newClient } = await sharedServer();

async function afterReading(client = { redirect_uris: [REMOTE] }) {
  const made = await newClient({ client });
  return Object.assign(made, { first: await made.signIn(USER, { scope: READ }) });
}

/** The checkboxes before and after the heading of the scopes that were allowed earlier. */
const listsOn = ({ text }) =>
  text
    .split('It keeps what you allowed before')
    .map((part) => [...part.matchAll(/name="scope" value="(.+?)" checked/g)].map(([, name]) => name));

test('a second authorization shows the new scopes apart from the earlier ones, and gives all of them', async () => {
  for (const query of [{ scope: WRITE }, { scope: BOTH }, { scope: BOTH, prompt: 'consent' }]) {
    const client = await afterReading();
    const flow = client.flow(query);
    const page = await flow.logIn();
    assert.deepEqual(listsOn(page), [[WRITE], [READ]]);
    const tokens = await allowed(flow);
    assert.equal(tokens.scope, BOTH);
    assert.equal((await client.refresh(tokens.refresh_token, query)).body.scope, BOTH);
    assert.equal((await client.refresh(client.first.refresh_token)).body.scope, READ);
  }
});

test('asking for less gives less, and a client that asks for one scope at a time still ends with both', async () => {
  const client = await afterReading();
  const granted = [];
  for (const scope of [WRITE, READ, WRITE]) granted.push((await client.signIn(USER, { scope })).scope);
  assert.deepEqual(granted, [BOTH, READ, BOTH]);
});

test('denying leaves the first grant and its consent as they were', async () => {
  const client = await afterReading();
  const flow = client.flow({ scope: WRITE });
  await flow.logIn();
  assert.equal((await flow.decide('deny')).location.searchParams.get('error'), 'access_denied');
  assert.equal((await client.refresh(client.first.refresh_token)).body.scope, READ);
  assert.deepEqual((await postern.must('GET', `/user_consents?client_id=${client.id}`)).consents[0].scopes, [READ]);
});

test('nothing is carried over past a cap, from a revoked consent, or from another user or organization', async () => {
  for (const user of [{ allowed_scopes: [WRITE] }, { sub: 'other' }, { organization_external_id: 'other' }]) {
    assert.equal((await (await afterReading()).signIn({ ...USER, ...user }, { scope: WRITE })).scope, WRITE);
  }
  const capped = (await afterReading()).flow({ scope: WRITE });
  assert.equal((await capped.answer({ ...USER, allowed_scopes: [READ] })).error, 'access_denied');

  const client = await afterReading();
  const flow = client.flow({ scope: WRITE });
  await flow.logIn();
  const [{ id }] = (await postern.must('GET', `/user_consents?client_id=${client.id}`)).consents;
  await postern.must('DELETE', `/user_consents/${id}`);
  assert.equal((await allowed(flow)).scope, WRITE);
});

test('each device steps up, also after an attempt that was never redeemed, and keeps its OpenID scopes', async () => {
  const client = await newClient({ client: { redirect_uris: [REMOTE] } });
  await client.signIn(USER, { scope: `openid email ${READ}` });
  await client.flow({ scope: WRITE }).code();
  for (const device of ['laptop', 'phone']) {
    const { scope, id_token } = await client.signIn(USER, { scope: WRITE });
    assert.deepEqual([scope, decodeJwt(id_token).email], [`${BOTH} openid email`, USER.email], device);
  }
});
