import { setTimeout } from 'node:timers/promises';
import type { Context } from 'koa';
import { Failure } from '../../core/index.js';
import { findClient, isPublic } from '../../modules/clients/clients.js';
import { EMBED_CALLBACK } from '../../modules/clients/redirect-uris.js';
import { recordConsent } from '../../modules/consents/consents.js';
import { storesDownstreamTokens } from '../../modules/resources/gateways.js';
import { findResource } from '../../modules/resources/resources.js';
import { displayName } from '../../modules/users/identity.js';
import type { Store } from '../../platform/database/index.js';
import { addToTrace, traceOf } from '../../platform/events/trace.js';
import { redirect } from '../../platform/http/index.js';
import { pageState } from '../../platform/pages/pages.js';
import { checkRedirectUri } from '../access/access.js';
import { storeDownstreamGrant } from '../downstream/grants.js';
import { checkSameUser } from '../downstream/same-user.js';
import { type Authorization, codeUrl, grantAuthorization, hasOpenCode, refusalUrl } from '../oauth/authorizations.js';
import { createGrant, findGrant, grantIdOf, noDownstreamGrant } from '../tokens/grants.js';
import { type AccessDecision, type AccessOptions, decideAccess } from './access-decision.js';
import { describeChoice, needsConsent, type ScopeChoice } from './consent.js';
import { endFlow, expireCookieSoon } from './cookies.js';
import { offerRetry } from './flow-checks.js';
import { type AuthorizingFlow, alreadyUsed, findFlow, STEP_LIFETIME } from './flows.js';
import type { LoginServices } from './services.js';
import { advanceFlow, failAttempt } from './transitions.js';

/** Milliseconds within which a client that received its code is expected to redeem it. */
const TIME_TO_REDEEM = 1500;

/** The browser may have dropped the redirect with the code. A client that did get the code must not get it twice. */
async function undeliveredCodeUrl(
  services: LoginServices,
  authorization: Authorization,
  grantId: string,
): Promise<string> {
  const isOpen = (): Promise<boolean> => hasOpenCode(services, authorization, grantId);
  if (!(await isOpen()) || !(await setTimeout(TIME_TO_REDEEM).then(isOpen))) throw alreadyUsed();
  checkRedirectUri(await findClient(services.store.db, authorization.clientId), authorization.redirectUri);
  return codeUrl(services, authorization, grantId);
}

async function codeUrlOf(services: LoginServices, { id, authorization }: AuthorizingFlow): Promise<string> {
  const { base, store } = services;
  const grant = await findGrant(store.db, grantIdOf(id));
  if (!grant) throw alreadyUsed();
  return (
    (await grantAuthorization(base, store, authorization, grant.id)) ??
    undeliveredCodeUrl(services, authorization, grant.id)
  );
}

/** Redirects to the URL that issues the code. A double click may repeat this until the code is redeemed. */
export async function redirectToCode(
  services: LoginServices,
  ctx: Context,
  flow: AuthorizingFlow,
  knownUrl?: string,
): Promise<void> {
  const url = knownUrl ?? (await codeUrlOf(services, flow));
  expireCookieSoon(ctx, flow.id);
  redirect(ctx, url);
}

export async function allow(
  services: LoginServices,
  ctx: Context,
  flow: AuthorizingFlow,
  decision: AccessDecision,
  choice: ScopeChoice = { scopes: decision.scopes, declinedScopes: [] },
): Promise<void> {
  const { subject, identity, openidScopes, connection, client, resource } = decision;
  const { scopes } = choice;
  const declinedScopes = [...choice.declinedScopes, ...(flow.authorization.declinedScopes ?? [])];
  const { issuerKey: issuer, scopes: askedScopes, jkt } = flow.authorization;
  const { base, store, activity } = services;
  const how = traceOf(ctx).type === 'consent.decide' ? 'the user allowed' : 'no consent page was due for';
  const what = describeChoice(choice);
  const message = flow.approvedConnectionId
    ? `granted ${what}, through the user's grant at ${connection.fields.name}`
    : `${how} ${what}`;
  const trace = addToTrace(traceOf(ctx), subject);
  const finishing = store.db.transaction().execute(async (trx) => {
    // This write comes first, so that a parallel cancellation either stops the flow here, or waits and finds the grant.
    await advanceFlow(trx, flow, { status: 'finished', signIn: {} });
    const consentId = await recordConsent(trx, subject, { scopes, openidScopes, declinedScopes });
    const terms = {
      ...subject,
      connectionId: connection.id,
      identity,
      scopes,
      openidScopes,
      askedScopes,
      isConfidential: !isPublic(client.fields),
    };
    const grantId = await createGrant(trx, { flowId: flow.id, consentId, issuer, jkt }, terms);
    const { sealedTokens: sealed_tokens } = flow.signIn;
    if (sealed_tokens && storesDownstreamTokens(resource.fields))
      await storeDownstreamGrant(trx, {
        id: grantId,
        connection_id: connection.id,
        user_id: subject.userId,
        sealed_tokens,
      });
    await activity.changed(trx, trace, 'consent.decide', message);
    return grantAuthorization(base, { ...store, db: trx }, flow.authorization, grantId);
  });
  const url = await finishing.catch(async (error: unknown) => {
    // The other click of a double click may have come first.
    if ((await findFlow(store.db, flow.id))?.status !== 'finished') throw error;
    return undefined;
  });
  await redirectToCode(services, ctx, flow, url);
}

export async function redirectWithError(
  store: Store,
  ctx: Context,
  { authorization }: AuthorizingFlow,
  url: string,
): Promise<void> {
  checkRedirectUri(await findClient(store.db, authorization.clientId), authorization.redirectUri);
  redirect(ctx, url);
}

/** Ends the flow and redirects to the client with an error. */
export async function refuse(
  { base, store }: LoginServices,
  ctx: Context,
  flow: AuthorizingFlow,
  failure: Failure,
): Promise<void> {
  const url = refusalUrl(base, flow.authorization, failure);
  await endFlow(store, ctx, flow, url);
  await redirectWithError(store, ctx, flow, url);
  ctx.state.failure = failure;
}

/** Calls `proceed` if the user is allowed access, and otherwise ends the flow. */
export async function ifAccessAllowed(
  services: LoginServices,
  ctx: Context,
  flow: AuthorizingFlow,
  proceed: (options: AccessOptions) => Promise<void>,
): Promise<void> {
  const options = await decideAccess(services.cache, flow).catch(async (error: unknown) => {
    if (!(error instanceof Failure && error.error === 'access_denied')) throw error;
    if (error.reason !== 'client_not_allowed') return refuse(services, ctx, flow, error);
    // Postern shows this error itself, because an unapproved client cannot be trusted to show it to the user.
    await endFlow(services.store, ctx, flow);
    throw error;
  });
  if (options) await proceed(options);
}

/** A wrong account leaves the flow open, so that the user can switch to the right account. */
async function checkAccount({ store, cache }: LoginServices, ctx: Context, flow: AuthorizingFlow): Promise<void> {
  const { identity, organizationId, sealedTokens } = flow.signIn;
  const { resourceId, userHint, redirectUri, state } = flow.authorization;
  const resource = await cache.get(findResource, resourceId);
  if (!identity || !resource) return;
  try {
    if (storesDownstreamTokens(resource.fields) && !sealedTokens)
      throw noDownstreamGrant("the gateway's forward was changed during this sign-in; the user must try again");
    checkSameUser(userHint, { identity, userId: flow.userId, organizationId }, resource.fields.gateway);
  } catch (error) {
    await failAttempt(store.db, flow, error);
    offerRetry(ctx, flow);
    pageState(ctx).accounts = {
      wanted: userHint?.displayName || userHint?.email,
      found: identity.profile.email ?? displayName(identity.profile),
    };
    const origins = resource.fields.gateway?.embed_origins.join(' ');
    if (origins && redirectUri === EMBED_CALLBACK) pageState(ctx).embedder = { origins, state };
    throw error;
  }
}

/** Call this once the browser has proved who signed in. Leads to the consent page if needed, or else to the code. */
export async function signIn(
  services: LoginServices,
  ctx: Context,
  flow: AuthorizingFlow,
  advice?: string,
): Promise<void> {
  const { base, store, activity } = services;
  await checkAccount(services, ctx, flow);
  await ifAccessAllowed(services, ctx, flow, async (options) => {
    const [decision] = options.decisions;
    const offers = options.decisions.map(({ subject, scopes }) => ({ organizationId: subject.organizationId, scopes }));
    const mustAsk = needsConsent(flow, options);
    const signedIn = await advanceFlow(store.db, flow, {
      status: 'signed_in',
      isBusy: !mustAsk,
      signIn: { ...flow.signIn, offers },
      expireTime: Date.now() + STEP_LIFETIME,
    });
    activity.succeeded(traceOf(ctx), 'login.callback', `signed in through ${decision.connection.fields.name}`, advice);
    if (mustAsk) redirect(ctx, `${base}/login/${flow.id}`);
    else await allow(services, ctx, signedIn, decision);
  });
}
