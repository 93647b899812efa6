import { isLoopback } from '../../core/index.js';
import type { Connection, Resource } from '../../sdk/types.js';
import { serves, TOKEN_TYPES } from '../connections/serving.js';
import { storesDownstreamTokens } from '../resources/gateways.js';
import { type Finding, step } from './findings.js';
import { isWebUrl, probe } from './probe.js';
import { checkRoleLimits } from './roles.js';
import type { ServerSetup } from './setup.js';

// Checks how clients can register, and how users can sign in.

const MAX_CHECKED = 10;

async function hasSignInClient(setup: ServerSetup, resourceId: string): Promise<boolean> {
  for await (const { redirect_uris, disabled } of setup.clients(resourceId)) {
    if (redirect_uris && !disabled) return true;
  }
  return false;
}

export async function checkRegistration(setup: ServerSetup, resource: Resource): Promise<Finding> {
  const { pass, warn, fail } = step('Registration');
  const { id, disable_dynamic_client_registration: isOff, enable_cimd } = resource;
  const turnOn = `postern resources update ${id} --registration`;
  const approved = resource.client_policy?.allow;
  if (approved?.length === 0) {
    const report = (await hasSignInClient(setup, id)) ? warn : fail;
    return report(
      'its client_policy approves no client but those that you register',
      `run: postern resources allow ${id} HOST`,
    );
  }
  if (!isOff && approved)
    return pass(`clients can register themselves, and only these are approved: ${approved.join(', ')}`);
  if (!isOff) return pass(`clients can register themselves${enable_cimd ? ', or bring a metadata document' : ''}`);
  if (enable_cimd)
    return warn(
      'only clients with a metadata document can connect, and many have none',
      `to admit them too, run: ${turnOn}`,
    );
  if (await hasSignInClient(setup, id)) {
    return warn('only the clients that you registered can connect', `give users their client_id, or run: ${turnOn}`);
  }
  return fail(
    'there is no way to register: registration and metadata documents are off, and no client is registered',
    `turn registration on: ${turnOn}; or register each client: postern clients create --resource ${id} --name NAME --redirect-uri URI`,
  );
}

async function checkLoginUrl(base: string, { id, login_url: url = '' }: Connection): Promise<Finding> {
  const { pass, warn, fail } = step('Login URL');
  const fix = `start your login page, or run: postern connections update ${id} --login-url URL`;
  const init = { headers: { Accept: 'text/html' } };
  const answer = await probe(url, init, 0);
  // The login URL may redirect to the actual login page.
  const location = typeof answer === 'string' ? null : answer.response.headers.get('location');
  const next = location && URL.canParse(location, url) ? new URL(location, url).href : undefined;
  const onward = isWebUrl(next) ? await probe(next, init, 0) : undefined;
  if (typeof onward === 'string')
    return warn(`${url} redirects to ${new URL(next ?? url).origin}, which is unreachable: ${onward}`, fix);
  if (typeof answer === 'string') return fail(`${url} is unreachable: ${answer}`, fix);
  const { status } = answer.response;
  if ([404, 405, 410].includes(status) || status > 500) return fail(`${url} is unreachable: it answers ${status}`, fix);
  // A working login page may fail when it gets no login_request_id.
  if (status === 500)
    return warn(`${url} answers 500 when opened with no login_request_id`, 'try a real sign-in, with --login');
  if (isLoopback(new URL(url)) && !isLoopback(new URL(base))) {
    return warn(`${url} is on this computer, where other users' browsers cannot reach it`, fix);
  }
  return pass(`${url} answers`);
}

function checkVerifier(base: string, { id, require_verifier }: Connection): Finding {
  const { pass, warn } = step('Verifier');
  if (require_verifier ?? !isLoopback(new URL(base))) return pass('required');
  return warn(
    require_verifier === false
      ? "the bridge does not require the verifier: someone who sends their login link to a signed-in user can get that user's access"
      : 'a callback with no verifier works on this computer, but production will refuse it',
    `redirect to the redirect_to that Postern answers, or post a verifier of your own and add &verifier= to your redirect; then run: postern connections update ${id} --require-verifier`,
  );
}

async function checkPasswordUsers(setup: ServerSetup, { id, name }: Connection): Promise<Finding> {
  const { pass, warn } = step('Passwords');
  if (await setup.hasUsers(id)) return pass(`${name} has users`);
  return warn(`${name} has no user yet`, `run: postern users create --connection ${id} --email ADDRESS`);
}

async function checkProvider({ id, name, issuer, authorization_url, idp_sso_url }: Connection): Promise<Finding> {
  const { pass, fail } = step('Provider');
  const url = issuer
    ? `${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`
    : (authorization_url ?? idp_sso_url ?? '');
  if (!url) return pass(`${name} has no URL to check here; run: postern connections test ${id}`);
  const answer = await probe(url);
  // A working sign-in page may refuse a request without parameters.
  const fault =
    typeof answer === 'string'
      ? answer
      : answer.response.status > (issuer ? 299 : 500) && `it answers ${answer.response.status}`;
  return fault
    ? fail(`${name} is unreachable at ${url}: ${fault}`, `check its URL, then run: postern connections test ${id}`)
    : pass(`${name} answers; to see whether it accepts Postern, run: postern connections test ${id}`);
}

export async function* checkSignIn(setup: ServerSetup, resource: Resource): AsyncGenerator<Finding> {
  const { id, connection_ids: ids, gateway } = resource;
  const { pass, fail } = step('Sign-in');
  const connections: Connection[] = [];
  const needsTokens = storesDownstreamTokens({ gateway });
  for await (const each of setup.connections()) {
    const isServing = serves(ids, { id: each.id, isDefault: each.default === true });
    if (isServing && (!needsTokens || TOKEN_TYPES.includes(each.type))) connections.push(each);
  }

  const usable = connections.filter(({ disabled }) => !disabled);
  if (!usable.length) {
    const fix = connections[0]
      ? `run: postern connections enable ${connections[0].id}`
      : `to create one, run: postern connections create; to use one that you have, run: postern resources update ${id} --connection ID`;
    yield fail(
      `there is no way to sign in: ${id} has no enabled ${needsTokens ? 'oidc or oauth2 ' : ''}connection`,
      fix,
    );
    return;
  }
  // There may be thousands of SSO connections. If there are many, skip them: `postern connections test` checks one.
  const own = usable.filter(({ organization_id }) => !organization_id || usable.length <= MAX_CHECKED);
  const names = [
    ...own.map(({ name }) => name),
    ...(own.length < usable.length ? [`${usable.length - own.length} of organizations`] : []),
  ];
  yield pass(`through ${names.join(', ')}`);
  yield* checkRoleLimits(resource, usable);
  for (const connection of own) {
    if (connection.type === 'password') yield await checkPasswordUsers(setup, connection);
    else if (connection.type !== 'bridge') yield await checkProvider(connection);
    else yield* [await checkLoginUrl(setup.base, connection), checkVerifier(setup.base, connection)];
    // If there is only one connection, every user is sent there, so no domain is needed.
    const { name, organization_id: organization } = connection;
    if (organization && usable.length > 1 && !(await setup.hasDomains(organization)))
      yield step('Domains').warn(
        `no address leads to ${name}, since its organization has no domain`,
        `run: postern orgs domains add ${organization} DOMAIN`,
      );
  }
}
