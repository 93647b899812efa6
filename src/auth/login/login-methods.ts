import type { Context } from 'koa';
import { Failure, withParams } from '../../core/index.js';
import { findClient } from '../../modules/clients/clients.js';
import { type Connection, getConnection, isExternal } from '../../modules/connections/connections.js';
import { connectionsServing, ssoConnectionsOf } from '../../modules/connections/serving.js';
import { ssoOrganizationOf } from '../../modules/domains/domains.js';
import { storesDownstreamTokens } from '../../modules/resources/gateways.js';
import { getResource, type Resource } from '../../modules/resources/resources.js';
import { emailAddress } from '../../modules/users/identity.js';
import { uncached } from '../../platform/cache.js';
import type { Db } from '../../platform/database/index.js';
import { addToTrace, traceOf } from '../../platform/events/trace.js';
import { redirect } from '../../platform/http/index.js';
import type { Hints } from '../../platform/providers/oauth-client.js';
import { enabled } from '../access/access.js';
import { connectorOf } from './connectors/index.js';
import { skipsConsent } from './consent.js';
import { offerRetry } from './flow-checks.js';
import { type Flow, resourceIdOf, signInPath } from './flows.js';
import type { LoginServices } from './services.js';
import { approveConnection, proposeConnection } from './transitions.js';

/** How a flow's user can sign in. */
export interface LoginMethods {
  /** The connections on the sign-in page. Organizations' providers are left out, since they would reveal customers. */
  listed: Connection[];
  /** Set if there is exactly one login method. */
  only: Connection | undefined;
  hasSso: boolean;
  /** The single sign-on connections for this email address. */
  ssoFor(email: string | undefined): Promise<Connection[]>;
}

export async function loginMethodsFor(db: Db, { id, fields }: Resource): Promise<LoginMethods> {
  const { listed, sso } = await connectionsServing(db, fields);
  const [first, second] = [...listed, ...sso];
  if (!first) {
    const hint = storesDownstreamTokens(fields)
      ? 'downstream_token needs an oidc or oauth2 connection'
      : 'to use passwords, run: postern users create';
    throw new Failure('no_connection', 'there is no way to sign in to this resource: it has no enabled connection', {
      hint: `${hint}; to create a connection, run: postern connections create; to use one that you have, run: postern resources update ${id} --connection ID`,
    });
  }
  return {
    listed,
    only: second ? undefined : first,
    hasSso: sso.length > 0,
    async ssoFor(email) {
      const organizationId = sso.length ? await ssoOrganizationOf(uncached(db), email) : undefined;
      return organizationId ? ssoConnectionsOf(db, fields, organizationId) : [];
    },
  };
}

export async function loginMethodsOfFlow(db: Db, flow: Flow): Promise<LoginMethods> {
  const resourceId = resourceIdOf(flow);
  if (resourceId) return loginMethodsFor(db, await getResource(db, resourceId));
  const tested = await getConnection(db, flow.connectionId ?? '');
  return { listed: [tested], only: tested, hasSso: false, ssoFor: async () => [] };
}

export const listedOfType = ({ listed }: LoginMethods, type: 'password' | 'bridge'): Connection | undefined =>
  listed.find(({ fields }) => fields.type === type);

/** The flow, ready to redirect to this connection, or undefined if the user must consent first. */
async function approvedFlow(
  { store, cache }: LoginServices,
  flow: Flow,
  connectionId: string,
): Promise<Flow | undefined> {
  const { authorization } = flow;
  if (!authorization || flow.approvedConnectionId === connectionId) return flow;
  if (!storesDownstreamTokens((await cache.get(getResource, authorization.resourceId)).fields)) return flow;
  const client = enabled('client', await cache.get(findClient, authorization.clientId));
  return skipsConsent(client, authorization.redirectUri) ? approveConnection(store.db, flow, connectionId) : undefined;
}

/** `isTyped` is true if the user entered the address, and false if it is only the client's `login_hint`. */
type LoginHints = Hints & { isTyped?: boolean };

/** A `login_hint` is not enforced for the product's own login, or when a host application's user is checked. */
function expectedEmail(
  { authorization }: Flow,
  connection: Connection,
  { email, isTyped }: LoginHints,
): string | undefined {
  const isEnforced = isTyped || (isExternal(connection) && !authorization?.userHint);
  return isEnforced ? emailAddress.safeParse(email).data : undefined;
}

export async function redirectToProvider(
  services: LoginServices,
  ctx: Context,
  flow: Flow,
  connection: Connection,
  hints: LoginHints,
): Promise<void> {
  const { name, type } = connection.fields;
  const trace = addToTrace(traceOf(ctx), { connectionId: connection.id });
  offerRetry(ctx, flow);
  const approved = await approvedFlow(services, flow, connection.id);
  if (!approved) {
    await proposeConnection(services.store.db, flow, connection.id);
    const query = { email: hints.email, switch: hints.switchAccount ? '1' : undefined };
    return redirect(ctx, withParams(`${services.base}/login/${flow.id}/consent`, query));
  }
  // The host application's user is the account to sign in with, even after a switch of account.
  const { userHint, loginHint, prompts, maxAge } = flow.authorization ?? {};
  const all = { ...hints, prompts, maxAge, email: hints.email ?? (userHint && loginHint), subject: userHint?.subject };
  const expecting = { ...approved, expectedEmail: expectedEmail(flow, connection, hints) };
  await connectorOf(type).redirectToProvider(services, ctx, expecting, connection, all);
  services.activity.succeeded(trace, 'login.start', `sent the browser to ${name}`);
}

/** Redirects at once if there is only one login method, or if the address selects one. Otherwise the user chooses. */
export async function offerLoginMethods(
  services: LoginServices,
  ctx: Context,
  flow: Flow,
  methods: LoginMethods,
  hints: LoginHints,
): Promise<void> {
  const [sso, anotherSso] = methods.only ? [] : await methods.ssoFor(hints.email);
  const password = hints.email && !listedOfType(methods, 'bridge') ? listedOfType(methods, 'password') : undefined;
  const byAddress = anotherSso ? undefined : (sso ?? password);
  const connection = methods.only ?? byAddress;
  if (connection) return redirectToProvider(services, ctx, flow, connection, hints);
  const query = { email: hints.isTyped ? hints.email : undefined, switch: hints.switchAccount ? '1' : undefined };
  redirect(ctx, withParams(services.base + signInPath(flow), query));
}
