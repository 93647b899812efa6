import type { Context } from 'koa';
import { invalid } from '../../core/failure.js';
import { Failure, type JsonObject } from '../../core/index.js';
import type { Connection } from '../../modules/connections/connections.js';
import { checkDomain, checkDomainOwner } from '../../modules/domains/email-rules.js';
import { ensureOrganization, getOrganization } from '../../modules/organizations/organizations.js';
import { getResource } from '../../modules/resources/resources.js';
import {
  asMember,
  type Identity,
  identitiesOf,
  type Membership,
  type Overrides,
  withOverrides,
} from '../../modules/users/identity.js';
import { recordLogin } from '../../modules/users/logins.js';
import { findUserBySub } from '../../modules/users/users.js';
import type { PendingLogin } from '../../modules/webhooks/login-hook.js';
import { uncached } from '../../platform/cache.js';
import type { Db } from '../../platform/database/index.js';
import type { RecordChange } from '../../platform/events/activity.js';
import { addToTrace, type Trace, traceOf } from '../../platform/events/trace.js';
import { redirect } from '../../platform/http/index.js';
import { pageState } from '../../platform/pages/pages.js';
import { askLoginHook } from '../access/login-hook.js';
import { checkMayUse } from '../access/scope-limits.js';
import { identityClaims } from '../tokens/claims.js';
import { openAccount } from './account-session.js';
import { accountMismatch } from './expected-account.js';
import { refuse, signIn } from './finish.js';
import { type Flow, idsOfFlow, isAuthorizing, isTest, resourceIdOf } from './flows.js';
import type { LoginServices } from './services.js';
import { showTestResult } from './test-result.js';
import { advanceFlow } from './transitions.js';

// Turns the identity that a connection reports into the flow's user.

const HOOK_REASONS = ['login_denied', 'login_hook_failed'];

/** What a connector reports after a successful login. */
export interface LoginResult {
  identify(): Promise<Identity>;
  /** What a provider sent, for a connection test to show. */
  claims?: JsonObject;
  /** The user's tokens at the provider, if the gateway is to hold them. */
  sealedTokens?: string;
  /** What the operator should change, although this sign-in works. */
  advice?: string;
  /** Runs in the transaction that attaches the user. Throws if the credentials have changed since they were checked. */
  confirm?(trx: Db): Promise<void>;
}

/** Users of an organization's connection always belong to that organization, whatever the provider says. */
export async function inOwnOrganization(db: Db, { organizationId }: Connection, identity: Identity): Promise<Identity> {
  if (!organizationId) return identity;
  const { externalId } = await getOrganization(db, organizationId);
  if (!identity.memberships) return { ...identity, organization: { externalId } };
  const own = identity.memberships.find((membership) => membership.externalId === externalId);
  if (own) return asMember(identity, own);
  throw invalid('organizations', `must have the external_id of ${organizationId}, which this connection belongs to`);
}

/** Creates the organizations that are new. All sign-ins do that in the same order, so that two cannot deadlock. */
async function withOrganizationIds(trx: Db, record: RecordChange, memberships: Membership[]): Promise<Membership[]> {
  const found: Membership[] = [];
  for (const each of memberships.toSorted((a, b) => (a.externalId < b.externalId ? -1 : 1)))
    found.push({ ...each, organizationId: (await ensureOrganization(trx, record, each.externalId, each.name)).id });
  return found;
}

export async function attachUser(
  { base, cache, activity }: LoginServices,
  trace: Trace,
  flow: Flow,
  connection: Connection,
  identity: Identity,
  { confirm, sealedTokens }: Partial<LoginResult> = {},
  overrides?: Overrides,
): Promise<Flow> {
  const { clientId = '', scopes = [] } = flow.authorization ?? {};
  const { type } = connection.fields;
  const resource = await cache.get(getResource, resourceIdOf(flow) ?? '');

  const [posted, omitsGroups] = await activity.commit(async (trx, record) => {
    await confirm?.(trx);
    const { externalId, name } = identity.organization ?? {};
    const organizationId =
      connection.organizationId ?? (externalId && (await ensureOrganization(trx, record, externalId, name)).id);
    const memberships = identity.memberships && (await withOrganizationIds(trx, record, identity.memberships));
    const login = { connection, resourceId: resource.id, identity, hookSub: overrides?.sub };
    const { user, subs } = await recordLogin(trx, activity, { ...trace, organizationId }, login);
    const named = { ...withOverrides(identity, overrides), ...subs, memberships };
    // Throws, before anything is committed, if the user's claims would not fit in a token.
    const omitted = identitiesOf(named).filter(
      (each) => identityClaims(base, each, resource, clientId, scopes).groups !== each.profile.groups,
    );
    const change = {
      status: 'posted' as const,
      userId: user.id,
      signIn: { identity: named, organizationId, sealedTokens, answerHash: flow.signIn.answerHash },
      // A bridge's backend posts the user, and the browser comes later.
      isBusy: type !== 'bridge',
    };
    return [await advanceFlow(trx, flow, change), omitted.length > 0] as const;
  });

  addToTrace(trace, idsOfFlow(posted));
  if (isAuthorizing(flow) && omitsGroups) {
    const hint = 'send only the groups that your servers check; role_scopes has still been applied to all';
    activity.succeeded(
      trace,
      'login.groups_omitted',
      "the user's groups do not fit in an access token, and are left out",
      hint,
    );
  }
  return posted;
}

/** Asks the login hook, and then checks that the user's roles allow something. `advice` is the fix for missing roles. */
async function admit(
  services: LoginServices,
  trace: Trace,
  login: PendingLogin,
  advice: string | undefined,
): Promise<{ overrides?: Overrides; refusal?: Failure }> {
  let overrides: Overrides | undefined;
  try {
    overrides = await askLoginHook(services, trace, login);
    checkMayUse(login.resource, login.connection, withOverrides(login.identity, overrides));
    return { overrides };
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return { overrides, refusal: advice && error.reason === 'no_scope_allowed' ? error.with({ hint: advice }) : error };
  }
}

/** Call this only after the browser has proved that both the flow and this identity belong to it. */
export async function completeLogin(
  services: LoginServices,
  ctx: Context,
  flow: Flow,
  connection: Connection,
  result: LoginResult,
): Promise<void> {
  async function identify(): Promise<Identity> {
    const identity = await result.identify();
    pageState(ctx).accounts = accountMismatch(flow, identity);
    // A user who is rejected here can still switch account, and no user record is created.
    checkDomain(connection, identity.profile);
    await checkDomainOwner(uncached(services.store.db), connection, identity.profile.email);
    return inOwnOrganization(services.store.db, connection, identity);
  }
  if (isTest(flow)) return showTestResult(services, ctx, flow, connection, identify, result);
  const identity = await identify();
  const resource = await services.cache.get(getResource, resourceIdOf(flow) ?? '');
  const login = { resource, clientId: flow.authorization?.clientId, connection, identity };
  const { overrides, refusal } = await admit(services, traceOf(ctx), login, result.advice);
  if (refusal && isAuthorizing(flow)) {
    // A page shows a login hook's words. It also offers the account that the user asked for, which may have a role.
    if (HOOK_REASONS.includes(refusal.reason) || accountMismatch(flow, identity)) throw refusal;
    return refuse(services, ctx, flow, refusal);
  }
  // On the page of connected apps, a user who has lost their access may still disconnect what they allowed earlier.
  if (refusal && !(await findUserBySub(services.store.db, connection.id, identity.sub))?.lastLoginTime) throw refusal;
  const posted = await attachUser(services, traceOf(ctx), flow, connection, identity, result, overrides);
  pageState(ctx).retryUrl = undefined;
  await continueAsUser(services, ctx, posted, result.advice);
}

/** Call this only after the browser has proved that the flow's posted user belongs to it. */
export async function continueAsUser(
  services: LoginServices,
  ctx: Context,
  flow: Flow,
  advice?: string,
): Promise<void> {
  if (flow.status === 'confirming' || !accountMismatch(flow, flow.signIn.identity))
    return isAuthorizing(flow) ? signIn(services, ctx, flow, advice) : openAccount(services, ctx, flow, advice);

  await advanceFlow(services.store.db, flow, { status: 'confirming' });
  const message = 'the account does not have the address that the user gave, so they are asked';
  services.activity.succeeded(traceOf(ctx), 'login.confirm', message, advice);
  redirect(ctx, `${services.base}/login/${flow.id}`);
}
