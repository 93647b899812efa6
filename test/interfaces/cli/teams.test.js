import assert from 'node:assert/strict';
import { test } from 'node:test';
import { signInOperator } from '../../support/dashboard.js';
import { cliOf, sharedServer } from '../../support/suite.js';
import { newConsultant, READ, role_scopes } from '../../support/teams.js';

const { postern, newClient } = await sharedServer();
const { run, json } = cliOf(postern);
const requiredIn = ({ resource }) => resource.scopes.flatMap(({ name, required }) => (required ? name : []));

test('roles, required scopes and blocked tools survive edits in the CLI, the dashboard and a configuration file', async () => {
  const created = await json(
    'resources create --id team --name Team --upstream http://localhost:1/mcp --scope a,b --required-scope a',
    ...['--role-scopes', 'CN=Staff,DC=example=a,b', '--blocked-tool', 'drop, debug_*'],
  );
  const { role_scopes: roles, gateway } = created.resource;
  assert.deepEqual(
    [requiredIn(created), roles, gateway.blocked_tools],
    [['a'], { 'CN=Staff,DC=example': ['a', 'b'] }, ['drop', 'debug_*']],
  );
  assert.deepEqual(requiredIn(await json('resources update team --scope a=First --scope b,c')), ['a']);
  assert.match((await run('resources update team --required-scope d')).stderr, /--required-scope has d/);

  const operator = await signInOperator(postern);
  const save = async (typed) => {
    await operator.submit('/dashboard/servers/team/settings', 'Save changes', typed);
    return postern.must('GET', '/resources/team');
  };
  assert.deepEqual(requiredIn(await save({ scopes: ['a', 'Renamed', 'b', '', 'c', ''] })), ['a']);
  const edited = await save({ required_scopes: 'b, c', 'gateway.blocked_tools': 'drop' });
  assert.deepEqual(
    [requiredIn(edited), edited.resource.scopes[0].description, edited.resource.gateway.blocked_tools],
    [['b', 'c'], 'Renamed', ['drop']],
  );

  const { config } = await postern.must('GET', '/config');
  const [entry] = config.resources;
  assert.deepEqual([entry.scopes[1].required, entry.role_scopes, entry.gateway.blocked_tools], [true, roles, ['drop']]);
  entry.scopes[0].required = false;
  assert.deepEqual((await postern.must('POST', '/config:apply', { config })).changes, []);
  assert.deepEqual(requiredIn(await json('resources update team --required-scope', '')), []);
});

test('update-access sets, empties and removes a limit, and refuses an empty organization', async () => {
  const client = await newClient({ resource: { role_scopes } });
  const { user, acme } = newConsultant();
  const { access_token, scope } = await client.signIn(user, {}, { organization: acme });
  for (const [flags, expected] of [
    [['--org', acme, '--allowed-scope', READ], READ],
    [['--allowed-scope', ''], undefined],
    [['--org-external-id', acme, '--reset', 'allowed_scopes'], scope],
  ]) {
    assert.equal((await run('users update-access', user.sub, ...flags)).stdout, 'Changed 1 grant.\n');
    assert.equal((await postern.introspect(access_token)).scope, expected);
  }
  assert.match((await run('users revoke', user.sub, '--org', '')).stderr, /empty/);
  assert.equal((await postern.introspect(access_token)).active, true);
});
