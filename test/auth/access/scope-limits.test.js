import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { clientWith } from '../../support/connections.js';
import { LOOPBACK, TestClient, USER } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { signInVia, standIn, viaProvider } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';
import { BOTH, READ, role_scopes, userIdOf } from '../../support/teams.js';

const { postern, newClient } = await sharedServer({ POSTERN_SIGNING_ALG: 'ES256', POSTERN_RATE_LIMITS: 'off' });

test("a resource's role_scopes limits the users of a provider that has none, and reads their groups from userinfo", async (t) => {
  const peer = await standIn(t, { claims: { name: 'Ada' }, userinfo: { groups: ['member'] } });
  const client = await clientWith(postern, peer.oidc);
  assert.equal((await signInVia(client)).scope, BOTH);
  await postern.must('PATCH', `/resources/${client.resource.id}`, { role_scopes });
  assert.equal((await signInVia(client)).scope, READ);

  Object.assign(peer, { user: { ...peer.user, sub: 'stranger' }, userinfo: { groups: ['Member'] } });
  assert.equal((await viaProvider(client.flow())).location.searchParams.get('error'), 'access_denied');
  assert.deepEqual((await postern.must('GET', '/users?sub=stranger')).users, []);
  const [{ hint }] = await postern.events({ client_id: client.id, outcome: 'failure' });
  assert.match(hint, /has Member .*resource's role_scopes are for admin, member .*postern resources update/);
});

test('at a resource with no scopes, a listed role gets in and any other does not', async () => {
  for (const [resource, connection] of [[{ role_scopes: { member: [] } }], [{}, { role_scopes }]]) {
    const client = await newClient({ resource: { scopes: [], ...resource }, connection });
    const { refresh_token, scope } = await client.signIn({ ...USER, roles: ['member'] });
    assert.deepEqual([scope, (await client.refresh(refresh_token)).status], ['', 200]);
    for (const roles of [['guest'], ['constructor'], []])
      assert.equal((await client.flow().answer({ ...USER, roles })).error, 'access_denied');
  }
});

test('role_scopes must name scopes of its resource, and a dry run counts what a change of it takes away', async () => {
  const client = await newClient({ resource: { role_scopes } });
  const route = `/resources/${client.resource.id}`;
  for (const patch of [{ role_scopes: { admin: ['todo:wirte'] } }, { scopes: [READ] }])
    assertRefused(
      await postern.api('PATCH', route, patch),
      400,
      'invalid_argument',
      /role_scopes has todo:w.* for admin/,
    );
  for (const role of ['admin', 'member']) await client.signIn({ ...USER, sub: role, roles: [role] });
  const { impact } = await postern.must('PATCH', `${route}?dry_run=true`, { role_scopes: { admin: [READ] } });
  assert.deepEqual([impact.grants, impact.lost_scopes], [1, [{ scope: 'todo:write', grants: 1, clients: 0 }]]);
  assert.match(
    (await postern.must('PATCH', `${route}?dry_run=true`, { role_scopes: null })).impact.effects[0],
    /roles no longer limit/,
  );
  const { warnings } = await postern.must('PATCH', route, { role_scopes: { '*': [], 'a,b': [], 'CN=a,DC=b': [] } });
  assert.match(warnings[0], /has \* and a,b, which matches only/);
});

test('no combination of limits grants more than any one of them, at sign-in or after a change', async () => {
  const ALL = ['a', 'b', 'c', 'd', 'e', 'f'];
  // Most lists are long, so that many combinations leave something.
  const some = fc.subarray(ALL, { maxLength: 2 }).map((left) => ALL.filter((scope) => !left.includes(scope)));
  const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 3 });
  const byRole = optional(fc.record({ x: some, y: fc.subarray(ALL) }));
  const roles = fc.constantFrom(['x'], ['x'], ['x', 'y'], ['y'], ['z']);
  const limits = fc.record({
    ...{ ofResource: byRole, ofConnection: byRole, roles, laterRoles: roles },
    ...{ ofUser: optional(some), ofOrganization: optional(some), ofClient: optional(some), later: optional(some) },
    ...{ asked: some, ticked: some },
  });
  const resource = await postern.resource({ scopes: ALL });
  const allowedBy = (table, names) => table && names.flatMap((name) => table[name] ?? []);
  const within = (...lists) => ALL.filter((scope) => lists.every((list) => list?.includes(scope) ?? true));
  const outcomes = new Set();

  const property = fc.asyncProperty(limits, async (given) => {
    const { ofResource, ofConnection, ofUser, ofOrganization, ofClient, asked, ticked } = given;
    await postern.must('PATCH', `/resources/${resource.id}`, { role_scopes: ofResource ?? null });
    await postern.must('PATCH', `/connections/${resource.connection.id}`, { role_scopes: ofConnection ?? null });
    const fields = { name: 'App', redirect_uris: [LOOPBACK], public: true, scopes: ofClient };
    const client = TestClient.known(
      postern,
      resource,
      (await postern.must('POST', `/resources/${resource.id}/clients`, fields)).client,
    );
    const organizations = [
      { external_id: 'chosen', roles: given.roles, allowed_scopes: ofOrganization },
      { external_id: 'other', roles: ['x', 'y'] },
    ];
    const user = { ...USER, sub: client.id, roles: ['x', 'y'], allowed_scopes: ofUser, organizations };
    const forRoles = (names) => [allowedBy(ofResource, names), allowedBy(ofConnection, names)];
    const expected = within(...forRoles(given.roles), ofUser, ofOrganization, ofClient, asked, ticked);

    const flow = client.flow({ scope: asked.join(' ') });
    const page = await flow.logIn(user);
    const answer = page.location
      ? page
      : await flow.decide('allow', { organization: 'chosen', scope: [...ticked, 'forged'] });
    const code = answer.location?.searchParams.get('code');
    const tokens = code && (await flow.redeem(code)).body;
    assert.equal(tokens?.scope, expected.join(' ') || undefined);
    outcomes.add(tokens ? 'granted' : 'refused');
    if (!tokens) return;

    const change = { roles: given.laterRoles, allowed_scopes: given.later ?? null };
    await postern.must('POST', `/users/${await userIdOf(postern, user)}:update_access`, change);
    const left = within(expected, ...forRoles(given.laterRoles), given.later).join(' ') || undefined;
    assert.equal((await postern.introspect(tokens.access_token)).scope, left);
    assert.equal((await client.refresh(tokens.refresh_token)).body.scope, left);
    outcomes.add(left ? (left === tokens.scope ? 'kept' : 'narrowed') : 'ended');
  });
  await fc.assert(property, { seed: 24, numRuns: 50 });
  assert.deepEqual([...outcomes].sort(), ['ended', 'granted', 'kept', 'narrowed', 'refused']);
});
