import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { folderWith, newServer, summary, TODO } from '../../support/config.js';
import { cliOf } from '../../support/suite.js';

const REQUIRED = { operator_policy: { require_second_factor: true } };
const fileWith = (text) => join(folderWith({ 'p.yaml': text }), 'p.yaml');
const isRequired = async (postern) =>
  (await postern.must('GET', '/operator_policy')).operator_policy.require_second_factor;

test('a file sets the operator policy, and one that does not mention it leaves it alone', async (t) => {
  const postern = await newServer(t);
  assert.deepEqual(summary(await postern.apply(REQUIRED)), ['update policy operator_policy']);
  const again = await postern.apply(REQUIRED);
  assert.deepEqual([again.changes, again.unchanged], [[], 1]);
  for (const operator_policy of [undefined, null, {}, { require_second_factor: null }]) {
    await postern.apply({ operator_policy, resources: [] }, { prune: true });
    assert.ok(await isRequired(postern), JSON.stringify(operator_policy));
  }
  await postern.apply({ operator_policy: { require_second_factor: 'false' } });
  assert.equal(await isRequired(postern), false);
  assert.equal((await postern.events({ type: 'policy.update' })).length, 2);
});

test('a dry run shows the change, and neither it nor a file with a mistake makes it', async (t) => {
  const postern = await newServer(t);
  const { run } = cliOf(postern);
  await postern.must('POST', '/operators', { email: 'operator@example.com' });
  const { stdout } = await run('apply --dry-run', fileWith('operator_policy:\n  require_second_factor: true'));
  assert.match(stdout, /~ policy operator_policy\n +require_second_factor: false -> true\n +! 1 operator must set up/);
  const { stderr } = await run('apply', fileWith('operator_policy:\n  require_second_facter: true'));
  assert.match(stderr, /p\.yaml:2: operator_policy.require_second_facter .*did you mean require_second_factor/);
  assert.deepEqual(await postern.mistakes({ operator_policy: true }), ['operator_policy must be an object']);
  await postern.mistakes({ ...REQUIRED, resources: [TODO, { ...TODO, id: 'twin' }] });
  assert.equal(await isRequired(postern), false);
});

test('an export has the policy only once it has been changed, and another server starts with it', async (t) => {
  const postern = await newServer(t);
  await postern.apply({ operator_policy: { require_second_factor: false } });
  await postern.must('PATCH', '/operator_policy', { require_second_factor: false });
  assert.deepEqual(Object.keys(await postern.exported()), [
    'organizations',
    'connections',
    'resources',
    'clients',
    'webhooks',
  ]);

  await postern.must('PATCH', '/operator_policy', REQUIRED.operator_policy);
  const { stdout } = await cliOf(postern).run('export');
  assert.match(stdout, /^operator_policy:\n {2}require_second_factor: true$/m);
  assert.ok(await isRequired(await newServer(t, { POSTERN_CONFIG: fileWith(stdout) })));
});
