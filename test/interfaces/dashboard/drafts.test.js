import assert from 'node:assert/strict';
import { test } from 'node:test';
import { linkFor, newOperator, Visitor } from '../../support/dashboard.js';
import { mockClock } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();
const FORM = '/dashboard/new/organization';
const password = 'four words are long enough';

const nameIn = (page) => page.form('Save').fields.display_name[0];
const signOut = ({ account }) => postern.must('POST', `/operators/${account.id}:revoke`);
const draftsOf = ({ account }) =>
  postern.db.selectFrom('operator_drafts').selectAll().where('operator_id', '=', account.id).execute();
const signInAs = async (browser, { account }) => browser.submit(await linkFor(postern, account.email), 'Sign in');

test('a form that is submitted after the session has expired comes back filled, and is saved only then', async (t) => {
  const advance = mockClock(t);
  const operator = await newOperator(postern, 'admin');
  await operator.submit('/dashboard/profile', 'Save changes', { password });
  const { id } = await postern.resource();
  const settings = await operator.open(`/dashboard/servers/${id}/settings`);
  advance(3 * 3600);
  const signIn = await operator.submit(settings, 'Save changes', { name: 'Zoë & "co"' });
  assert.match(signIn.words, /you get your form back/);
  await postern.must('PATCH', `/resources/${id}`, { description: 'Changed meanwhile' });
  const restored = await operator.submit(signIn, 'Sign in', { email: operator.account.email, password });
  assert.deepEqual([restored.path, restored.form('Save changes').fields.name], [settings.path, ['Zoë & "co"']]);
  assert.match(restored.words, /Nothing is saved yet/);
  const read = async () => (await postern.must('GET', `/resources/${id}`)).resource;
  assert.equal((await read()).name, 'Todo MCP');
  await operator.submit(restored, 'Save changes');
  assert.deepEqual([(await read()).name, (await read()).description], ['Zoë & "co"', 'Changed meanwhile']);
});

test('a draft goes only to its operator in its browser, also after a sign-in by link, and only once', async () => {
  const [operator, other] = [await newOperator(postern, 'admin'), await newOperator(postern, 'admin')];
  const form = await operator.open(FORM);
  await signOut(operator);
  await operator.submit(form, 'Save', { display_name: 'Unsaved' });
  assert.doesNotMatch(await postern.stored(), /Unsaved/);

  const elsewhere = new Visitor(postern);
  await signInAs(elsewhere, operator);
  assert.equal(nameIn(await elsewhere.open(FORM)), '');
  const cookies = new Map(operator.agent.cookies);
  assert.equal(nameIn(await signInAs(operator, other)), '');
  operator.agent.cookies = cookies;
  assert.equal(nameIn(await signInAs(operator, operator)), 'Unsaved');
  assert.equal(nameIn(await operator.open(FORM)), '');
});

test('a form from before a new sign-in is kept too', async () => {
  const operator = await newOperator(postern, 'admin');
  const form = await operator.open(FORM);
  await signInAs(operator, operator);
  const refused = await operator.submit(form, 'Save', { display_name: 'Earlier' });
  assert.equal(refused.status, 403);
  assert.equal(nameIn(await operator.open(refused.link('Open the form as you filled it in'))), 'Earlier');
});

test('strangers and other sites store no draft, an operator only a few, and nobody a password', async () => {
  const operator = await newOperator(postern, 'admin');
  const [form, profile] = [await operator.open(FORM), await operator.open('/dashboard/profile')];
  await signOut(operator);
  await operator.submit(form, 'Save', { draft_token: `${operator.account.id}.forged` });
  await operator.submit(form, 'Save', {}, { 'sec-fetch-site': 'same-site' });
  assert.deepEqual(await draftsOf(operator), []);

  await operator.submit(profile, 'Save changes', { name: 'Ada', password });
  const [{ id, sealed_form }] = await draftsOf(operator);
  const kept = new URLSearchParams(await postern.server.store.keyring.unseal(`operator_drafts ${id}`, sealed_form));
  assert.deepEqual([kept.get('name'), kept.has('password')], ['Ada', false]);
  for (let count = 0; count < 7; count++) await new Visitor(postern).submit(form, 'Save');
  assert.equal((await draftsOf(operator)).length, 5);
});

test('a form that names one long value many times is stored once', async () => {
  const operator = await newOperator(postern, 'viewer');
  const { action, fields } = (await operator.open('/dashboard/profile')).form('Save changes');
  const form = { ...fields, opened: 'name&'.repeat(20_000), name: 'x'.repeat(200_000) };
  assert.equal((await operator.open(action, { form })).status, 400);
  await signOut(operator);
  assert.match((await operator.open(action, { form })).words, /you get your form back/);
  assert.ok((await draftsOf(operator))[0].sealed_form.length < 1_000_000);
});
