import assert from 'node:assert/strict';
import { test } from 'node:test';
import { TransactionBuilder } from 'kysely';
import { signInOperator } from '../../support/dashboard.js';
import { newMachine } from '../../support/machines.js';
import { unique } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();
const operator = await signInOperator(postern);
const save = (page, typed) => operator.submit(page, 'Save changes', typed);
const typedIn = (page, name) => page.form('Save changes').fields[name].filter(Boolean);
const assertSaved = (page) => assert.match(page.words, /(is|are) saved\./);

/** The conflicts on a page that saved nothing, by field. */
function conflictsOn(page) {
  assert.match(page.words, /Nothing was saved/);
  const notes = page.all('div').filter((each) => each.getAttribute('class') === 'conflict');
  return Object.fromEntries(
    notes.map((note) => [
      note.getAttribute('id').replace(/^field-|-conflict$/g, ''),
      note.textContent.replace(/\s+/g, ' ').replace('Someone else changed this.', '').trim(),
    ]),
  );
}

/** An object's settings page as it is now, and ways to read and change the object behind its back. */
async function tabOf(route, pagePath = `/dashboard${route}/settings`) {
  return {
    page: await operator.open(pagePath),
    change: (patch) => postern.must('PATCH', route, patch),
    read: async () => Object.values(await postern.must('GET', route))[0],
  };
}

async function gatewayTab() {
  const gateway = { upstream_url: 'http://localhost:9/mcp', tool_scopes: { add: ['a'] }, upstream_headers: { A: '1' } };
  const { resource } = await postern.must('POST', '/resources', { name: unique('Notes'), scopes: ['a', 'b'], gateway });
  return tabOf(`/resources/${resource.id}`, `/dashboard/servers/${resource.id}/settings`);
}

test('a stale page does not give postern:admin back, keeps what was typed, and saves the second time', async () => {
  const { client_id } = await postern.credential('postern:admin');
  const { page, read } = await tabOf(
    `/credentials/${client_id}`,
    `/dashboard/settings/credentials/${client_id}/settings`,
  );
  assertSaved(await operator.submit(await save(page, { scopes: ['postern:bridge'] }), 'Save anyway'));

  const typed = { name: 'Renamed', scopes: ['postern:read', 'postern:admin'] };
  // A double click is no deliberate second save.
  await save(page, typed);
  const refused = await save(page, typed);
  assert.deepEqual([refused.status, conflictsOn(refused)], [409, { scopes: 'It is now: postern:bridge' }]);
  assert.deepEqual([typedIn(refused, 'name'), typedIn(refused, 'scopes')], [['Renamed'], typed.scopes]);
  assert.deepEqual([(await read()).name, (await read()).scopes], ['Test', ['postern:bridge']]);

  // Going back to what the page first showed is an edit too, now that the other change was seen.
  assertSaved(await operator.submit(await save(refused, { scopes: ['postern:admin'] }), 'Save anyway'));
  assert.deepEqual([(await read()).name, (await read()).scopes], ['Renamed', ['postern:admin']]);
});

test('each further change is a new conflict, and markup in it stays text', async () => {
  const { page, change, read } = await tabOf(`/clients/${(await newMachine(postern)).client_id}`);
  await change({ custom_claims: { plan: '<b>gold' }, expiry: 7200 });
  const refused = await save(page, { custom_claims: ['team', 'red'], expiry: ['5', '60'] });
  assert.deepEqual(conflictsOn(refused), { custom_claims: 'It is now: plan → <b>gold', expiry: 'It is now: 2 hours' });
  await change({ custom_claims: [] });
  assert.deepEqual(conflictsOn(await save(refused)), { custom_claims: 'It is now empty.' });
  assert.equal((await read()).expiry, 7200);
});

test('edits of different fields, the same edit, and a double click do not conflict', async () => {
  const { page, change, read } = await gatewayTab();
  await change({ name: 'Agreed', gateway: { tool_scopes: { remove: ['b'] } } });
  // The API stores this list without its repeat, so the second click finds neither the old value nor its own.
  const typed = { name: 'Agreed', default_scopes: 'a a', 'gateway.upstream_headers': ['B', '2'] };
  const answers = [...(await Promise.all([save(page, typed), save(page, typed)])), await save(page, typed)];
  assert.deepEqual(
    answers.map(({ status }) => status),
    [200, 200, 200],
  );
  const { default_scopes, gateway } = await read();
  assert.deepEqual([default_scopes, gateway.tool_scopes], [['a'], { remove: ['b'] }]);

  await change({ default_scopes: ['b'] });
  assert.equal(conflictsOn(await save(page, typed)).default_scopes, 'It is now: b');
});

test('a page that came back with a mistake or a question still notices a change', async () => {
  const { page, change, read } = await gatewayTab();
  const rules = { 'gateway.tool_scopes': ['add', 'a', 'list', 'a'] };
  await change({ description: 'Theirs' });
  const mistaken = await save(page, { ...rules, logo_uri: 'nonsense' });
  assert.deepEqual([conflictsOn(mistaken), typedIn(mistaken, 'description')], [{}, ['Theirs']]);
  const asked = await save(mistaken, { logo_uri: '', 'gateway.slug': unique('moved') });

  await change({ gateway: { tool_scopes: { add: ['a'], remove: ['b'] } } });
  const expected = { 'gateway-tool_scopes': 'It is now: add → a remove → b' };
  assert.deepEqual(conflictsOn(await save(mistaken, { logo_uri: '' })), expected);
  const unreadable = await save(page, { 'gateway.tool_scopes': ['', 'a'] });
  assert.deepEqual([conflictsOn(unreadable), Boolean(unreadable.problemAt('gateway.tool_scopes'))], [expected, true]);
  const refused = await operator.submit(asked, 'Save anyway');
  assert.deepEqual(conflictsOn(refused), expected);

  assertSaved(await operator.submit(await save(refused), 'Save anyway'));
  const { description, gateway } = await read();
  assert.deepEqual([description, gateway.tool_scopes], ['Theirs', { add: ['a'], list: ['a'] }]);
});

test('a ticked box whose option has gone is kept, and counts as no edit if it was left alone', async () => {
  const resource = await postern.resource({ scopes: ['a', 'b,c', 'd'] });
  const { client_id } = await newMachine(postern, { scopes: ['a', 'b,c'] }, resource);
  const { page, change, read } = await tabOf(`/clients/${client_id}`);
  await postern.must('PATCH', `/resources/${resource.id}`, { scopes: ['a', 'd', 'e'] });
  await change({ scopes: ['a', 'e'] });
  assertSaved(await save(page, { name: 'Renamed' }));
  assert.deepEqual((await read()).scopes, ['a', 'e']);

  const refused = await save(page, { scopes: ['b,c', 'd'] });
  assert.deepEqual([conflictsOn(refused), typedIn(refused, 'scopes')], [{ scopes: 'It is now: a e' }, ['d', 'b,c']]);
});

test('a change conflicts with all that it would remove or relies on, also what is never shown', async () => {
  const { page, change } = await gatewayTab();
  await change({ gateway: { tool_scopes: { remove: ['b'] }, upstream_headers: { A: 'their-secret' } } });
  const headers = { 'gateway-upstream_headers': 'The new value cannot be shown here.' };
  for (const [typed, more] of [
    [{ 'gateway.upstream_headers': ['B', '2'] }],
    [{ drops_headers: 'on' }],
    [{ 'gateway.upstream_url': 'http://localhost:10/mcp' }],
    [{ 'gateway.upstream_url': '' }, { 'gateway-tool_scopes': 'It is now: remove → b' }],
  ]) {
    const refused = await save(page, typed);
    assert.deepEqual(conflictsOn(refused), { ...headers, ...more });
    assert.doesNotMatch(refused.text, /their-secret/);
  }
  assertSaved(await save(await save(page, { 'gateway.upstream_headers': ['B', '2'] })));
});

test('a stale page does not replace a query of the upstream URL that was changed meanwhile', async () => {
  const gateway = (key) => ({ upstream_url: `http://localhost:9/mcp?key=${key}` });
  const { resource } = await postern.must('POST', '/resources', { name: unique('Notes'), gateway: gateway('old') });
  const { page, change } = await tabOf(`/resources/${resource.id}`, `/dashboard/servers/${resource.id}/settings`);
  await change({ gateway: gateway('their-secret') });
  const refused = await save(page, { 'gateway.upstream_url': gateway('mine').upstream_url });
  assert.deepEqual(Object.keys(conflictsOn(refused)), ['gateway-upstream_url']);
  assert.doesNotMatch(refused.text, /their-secret/);
});

/** A form has looked for conflicts by the time that its transaction begins. */
function beforeNextTransaction(t, act) {
  const { mock } = t.mock.method(TransactionBuilder.prototype, 'execute', async function (work) {
    mock.restore();
    await act();
    return this.execute(work);
  });
}

test('every form that edits something notices a change, even one between its check and its write', async (t) => {
  const { connection, ...resource } = await postern.resource();
  const { organization, client_id } = await newMachine(postern);
  const credential = await postern.credential();
  await postern.must('POST', '/connections', { type: 'password', name: 'Staff', default: false });
  const { user } = await postern.must('POST', '/users', { email: 'ada@example.com' });
  const { operator: owner } = await postern.must('POST', '/operators:link');
  for (const [route, pagePath, name = 'name'] of [
    [`/resources/${resource.id}`, `/dashboard/servers/${resource.id}/settings`],
    [`/connections/${connection.id}`],
    [`/organizations/${organization.id}`, undefined, 'display_name'],
    [`/clients/${client_id}`],
    [`/credentials/${credential.client_id}`, `/dashboard/settings/credentials/${credential.client_id}/settings`],
    [`/users/${user.id}`],
    [`/operators/${owner.id}`, `/dashboard/settings/operators/${owner.id}/settings`],
    [`/operators/${owner.id}`, '/dashboard/profile'],
    ['/branding', '/dashboard/settings/branding'],
  ]) {
    const { page, change, read } = await tabOf(route, pagePath);
    const theirs = unique('Theirs');
    beforeNextTransaction(t, () => change({ [name]: theirs }));
    assert.deepEqual(conflictsOn(await save(page, { [name]: 'Mine' })), { [name]: `It is now: ${theirs}` }, route);
    assert.equal((await read())[name], theirs);
  }
});
