// Times the dashboard's lists with 100,000 rows in each table, and each kind of event full.
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { openAccount, signInOperator } from '../support/dashboard.js';
import { TestClient, USER } from '../support/flow.js';
import { newMachine } from '../support/machines.js';
import { ADMIN, TestPostern } from '../support/postern.js';

const ROWS = 100_000;
const RUNS = 5;

const postern = await TestPostern.start();
const resource = await postern.resource({ id: 'todo' }, { id: 'login' });
const client = await TestClient.register(postern, resource);
await client.signIn({ ...USER, organization_external_id: 'acme' });
await (await TestClient.register(postern, { ...resource, issuer: postern.url })).signIn(USER, {
  resource: resource.resource_uri,
});
const machine = await newMachine(postern);
const [{ flow_id, user_id }] = await postern.events({ type: 'login.callback' });

const db = new Database(join(postern.dataDir, 'postern.db'));

/** Copies a table's first row that matches. In a change, `n` counts from 1. */
function multiply(table, where, changes, count = ROWS) {
  const all = { create_time: `create_time - n * ${Math.floor((20 * 86_400_000) / count)}`, ...changes };
  const columns = db.pragma(`table_info(${table})`).map(({ name }) => all[name] ?? name);
  db.exec(`with recursive numbers(n) as (select 1 union all select n + 1 from numbers where n < ${count})
    insert into ${table} select ${columns} from numbers, (select * from ${table} where ${where} limit 1)`);
}
const id = (prefix) => `'${prefix}_' || n`;
const named = (prefix) => ({ id: id(prefix), search_key: `'sample name ' || n || ' ' || search_key` });

multiply('resources', '1', named('res'));
db.exec(`insert into resource_connections select id, 'conn' || substr(id, 4) from resources where id glob 'res_*'`);
multiply('connections', '1', named('conn'));
multiply('organizations', '1', { ...named('org'), external_id: id('ext') });
multiply('users', '1', { ...named('usr'), sub: id('sub'), email_key: id('email') });
multiply('clients', "resource_id = 'todo'", named('dcr'));
multiply('clients', "kind = 'organization'", named('m2morg'));
multiply('consents', '1', { id: id('usrcnst'), parties: id('parties'), user_id: id('usr'), client_id: id('dcr') });
const terms = `json_set(terms, '$.userId', ${id('usr')}, '$.clientId', ${id('dcr')})`;
multiply('grants', '1', { id: id('grt'), consent_id: id('usrcnst'), terms });
const flow = { flow_id: id('flw'), client_id: id('dcr') };
multiply('events', "type = 'authorization.request'", {
  ...flow,
  id: id('evt_a'),
  reason: "iif(n % 2, 'redirect_uri_mismatch', null)",
});
multiply('events', "type = 'token.exchange'", { ...flow, id: id('evt_b'), user_id: id('usr') });
db.exec(`insert into tool_calls (id, create_time, message, flow_id, resource_id, client_id, user_id, connection_id, tool)
  select 'evt_c', create_time, 'the tool answered', flow_id, resource_id, client_id, user_id, connection_id, 'greet'
  from events where flow_id = '${flow_id}' and type = 'token.exchange'`);
multiply('tool_calls', '1', { id: id('evt_c') });
multiply('events', "type = 'token.machine'", { id: id('evt_d') });
multiply('events', "type = 'resource.create'", { id: id('evt_e') });
db.pragma('wal_checkpoint(truncate)');
db.close();

const operator = await signInOperator(postern);
const { visitor, page: account } = await openAccount(postern, resource, USER);
const organization = `organizations/${machine.organization.id}`;
const paths = [
  ...[
    '',
    'servers',
    'connections',
    'organizations',
    'clients',
    'users',
    'settings/credentials',
    'new/server',
    'new/client',
  ],
  ...['servers', 'organizations', 'clients', 'users'].map((list) => `${list}?search=name+99999`),
  ...['', '/clients', '/consents', '/failures'].map((tab) => `servers/todo${tab}`),
  ...['connections/login', 'connections/login/users', organization, `${organization}/clients`],
  ...['clients?kind=organization', `clients/${client.id}`, `users/${user_id}`, 'settings/credentials/admin'],
  ...[
    '',
    '/sign-ins',
    `/flows/${flow_id}`,
    '?outcome=failure',
    '?outcome=success',
    '?type=token',
    '?type=changes',
    '?type=operator',
  ].map((tail) => `activity${tail}`),
  ...[
    'outcome=failure&resource_id=todo',
    'type=consent&resource_id=todo&since=7d',
    'reason=invalid_client&resource_id=todo',
  ].map((query) => `activity?${query}`),
];

async function time(browser, path) {
  const times = [];
  let page;
  for (let run = 0; run < RUNS; run++) {
    const started = performance.now();
    page = await browser.open(path);
    times.push(performance.now() - started);
    if (page.status !== 200) throw new Error(`${path} answered ${page.status}`);
  }
  console.log(`${Math.round(times.sort((a, b) => a - b)[RUNS >> 1])}`.padStart(6), path);
  return page;
}

console.log(`    ms, the median of ${RUNS}`);
for (const path of paths) await time(operator, `/dashboard/${path}`);
await time(operator, (await operator.open('/dashboard/users')).link('Older'));
await time(visitor, account.path);

console.log('\n    ms, and the longest wait of a token request meanwhile; one dry run each');
for (const [method, route, body] of [
  ['PATCH', '/resources/todo', { name: 'Renamed' }],
  ['PATCH', `/users/${user_id}`, { disabled: true }],
  ['PATCH', '/resources/todo', { scopes: ['todo:read'] }],
  ['DELETE', '/connections/login'],
]) {
  const started = performance.now();
  let [answer, longest] = [undefined, 0];
  const running = postern.api(method, `${route}?dry_run=true`, body).then((response) => (answer = response));
  while (!answer) {
    const asked = performance.now();
    await postern.tokenOf(ADMIN);
    longest = Math.max(longest, performance.now() - asked);
  }
  const { status, text, body: result } = await running;
  if (status !== 200) throw new Error(text);
  const figures = [performance.now() - started, longest].map((ms) => `${Math.round(ms)}`.padStart(6));
  console.log(...figures, method, route, result.impact.effects.slice(0, 2));
}
await postern.close();
