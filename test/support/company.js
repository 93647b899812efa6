import { REMOTE, TestClient } from './flow.js';
import { send } from './http.js';
import { mockClock } from './postern.js';

export const SCRIPT = '<script>window.hacked = 1</script><img src=x onerror="window.hacked = 1">';

const PEOPLE = ['Demo Editor', 'Demo Viewer', 'Sample Engineer', 'Test Analyst'].map((name, index) => ({
  sub: `user-${index + 1}`,
  name,
  email: `${name.split(' ')[1].toLowerCase()}@acme.example`,
  email_verified: true,
  roles: ['editor'],
  organization_external_id: 'acme',
}));

async function makeObjects(postern) {
  const make = (route, body) => postern.must('POST', route, body);
  const scopes = [
    { name: 'todo:read', description: 'Read your todos' },
    { name: 'todo:write', description: 'Add and change your todos' },
  ];
  const todo = await postern.resource(
    { id: 'todo', resource_uri: 'https://mcp.example.com/mcp', scopes },
    { id: 'login', default: true, require_verifier: true },
  );
  await make('/resources', {
    id: 'notes',
    name: 'Notes',
    gateway: { upstream_url: 'http://localhost:9/mcp', upstream_headers: { 'X-Key': 'k' } },
  });
  await make('/organizations', {
    id: 'acme',
    display_name: 'Acme',
    external_id: 'acme',
    metadata: { plan: 'enterprise' },
  });
  await make('/organizations/acme/domains', { domain: 'acme.example' });
  await make('/connections', { id: 'passwords', type: 'password', name: 'Email and password' });
  await make('/users', { id: 'guest', email: 'guest@example.com', name: 'Example Guest', roles: ['viewer'] });
  await make('/operators', { email: 'operator@example.com', name: 'Example Operator' });
  const claims = { environment: 'production' };
  const deployer = await make('/organizations/acme/clients', {
    id: 'deployer',
    name: 'Deployer',
    scopes: ['deploy:run'],
    audience: ['api.example.com'],
    custom_claims: claims,
  });
  await make('/organizations/acme/clients/deployer/secrets');
  await make('/resources/todo/clients', { id: 'agent', name: 'Nightly agent' });
  await make('/resources/todo/clients', { id: 'desktop', name: 'Desktop app', redirect_uris: [REMOTE], public: true });
  return { todo, machine: { client_id: 'deployer', client_secret: deployer.plain_secret } };
}

/** One of everything, and a day of traffic that ends now. */
export async function foundCompany(t, postern) {
  const now = Date.now();
  mockClock(t);
  const setHour = (hour) => t.mock.timers.setTime(now - (24 - hour) * 3_600_000);
  setHour(0);
  const { todo, machine } = await makeObjects(postern);
  const apps = [
    await TestClient.register(postern, todo, {
      client_name: 'Chat app',
      redirect_uris: ['https://chat.example.com/callback'],
    }),
    await TestClient.register(postern, todo, { client_name: 'Code editor' }),
  ];
  const flows = {};
  for (let hour = 1; hour < 24; hour++) {
    setHour(hour);
    const app = apps[hour % 2];
    for (let count = (hour * 5) % 3; count > 0; count--) {
      const { refresh_token, claims } = await app.signIn(PEOPLE[(hour + count) % 4]);
      await app.refresh(refresh_token);
      flows.connected = claims.sid.replace('grt', 'flw');
    }
    for (let count = 1 + ((hour * 7) % 4) + Math.floor(hour / 6); count > 0; count--) await postern.tokenOf(machine);
    if (hour % 4 === 1) await postern.requestToken({ ...machine, client_secret: 'wrong' });
    if (hour % 6 === 3) await app.flow({ redirect_uri: 'https://chat.example.com/callback/' }).begin();
    if (hour % 10 === 3) await send(`${postern.url}/resources/old/.well-known/openid-configuration`);
  }
  await apps[0].flow().begin();
  const latest = async (filter) =>
    (await postern.must('GET', `/events?${new URLSearchParams(filter)}`)).events[0].flow_id;
  flows.lost = await latest({ type: 'login.start' });
  flows.refused = await latest({ reason: 'redirect_uri_mismatch' });
  t.mock.timers.reset();
  return { todo, apps, flows, user: PEOPLE[0] };
}

/** Markup, and names with nowhere to break, in every place that takes text. */
export async function addMischief(postern, { todo, user }) {
  const long = 'W'.repeat(200);
  const scope = { name: '<b>scope</b>', description: SCRIPT };
  const make = (route, body) => postern.must('POST', route, body);
  await make('/resources', { id: 'odd', name: SCRIPT, description: SCRIPT, scopes: [scope, `s${long.slice(80)}`] });
  await make('/connections', {
    id: 'odd',
    type: 'bridge',
    name: SCRIPT,
    login_url: `https://app.example.com/${long}`,
    default: false,
  });
  await make('/organizations', { id: 'odd', display_name: long, external_id: SCRIPT, metadata: { [SCRIPT]: SCRIPT } });
  await make('/organizations/odd/clients', {
    id: 'odd',
    name: SCRIPT,
    audience: [SCRIPT],
    custom_claims: { [SCRIPT]: `${SCRIPT}\n</textarea>` },
  });
  const client = await TestClient.register(postern, todo, { client_name: SCRIPT });
  await client.signIn(user);
  const { claims } = await client.signIn({ sub: SCRIPT, name: SCRIPT, email: `${long}@example.com`, roles: [SCRIPT] });
  await send(`${todo.issuer}/oauth/token`, {
    form: { grant_type: SCRIPT, client_id: SCRIPT },
    headers: { 'user-agent': SCRIPT },
  });
  return { client, flow: claims.sid.replace('grt', 'flw') };
}
