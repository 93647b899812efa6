import type { Context } from 'koa';
import { Failure, type JsonObject, newId, withParams } from '../../../core/index.js';
import { isoTimeOf } from '../../../management/shapes.js';
import { findClient, isDynamicClient } from '../../../modules/clients/clients.js';
import { callbackUrl, getConnection } from '../../../modules/connections/connections.js';
import type { AuthRequest } from '../../../modules/connections/login-requests.js';
import { findResource } from '../../../modules/resources/resources.js';
import type { Identity } from '../../../modules/users/identity.js';
import { findUser } from '../../../modules/users/users.js';
import type { Db, Store } from '../../../platform/database/index.js';
import { addToTrace, type Trace, traceStep } from '../../../platform/events/trace.js';
import { readQuery, redirect } from '../../../platform/http/index.js';
import { rendersPages } from '../../../platform/pages/pages.js';
import { promptParams } from '../../../platform/providers/oauth-client.js';
import { attachUser, completeLogin, continueAsUser } from '../complete-login.js';
import { checkBrowserOrCancel, connectionOf, flowOfState } from '../flow-checks.js';
import {
  alreadyUsed,
  checkStep,
  type Flow,
  findFlowByLoginRequest,
  flowHash,
  flowSecret,
  idsOfFlow,
  ignoreAlreadyUsed,
  isTest,
  loginFailed,
  resourceIdOf,
  UNFINISHED,
} from '../flows.js';
import { orResume } from '../resume.js';
import type { LoginServices } from '../services.js';
import { addVerifierHash, advanceFlow, cancelFlow, reopenFlow, startAttempt } from '../transitions.js';
import { adviceOnRoles, isSameUser, readPostedUser } from './bridge-user.js';
import { checkVerifier, splitVerifier, verifierHash } from './bridge-verifier.js';
import type { Connector } from './connector.js';

// The bridge connects the customer's own login page to Postern.

export async function traceLoginRequest(store: Store, trace: Trace, loginRequestId: string): Promise<Flow | undefined> {
  const flow = await findFlowByLoginRequest(store.db, flowHash(store, loginRequestId));
  if (flow) addToTrace(trace, idsOfFlow(flow));
  return flow;
}

async function loadRequest(store: Store, trace: Trace, connectionId: string, loginRequestId: string): Promise<Flow> {
  const flow = await traceLoginRequest(store, trace, loginRequestId);
  if (flow?.connectionId !== connectionId) {
    const cause = flow
      ? `belongs to the connection ${flow.connectionId}`
      : 'is unknown, was replaced by another attempt, or expired long ago';
    throw new Failure('unknown_login_request', `this login_request_id ${cause}`);
  }
  checkStep(flow, ...UNFINISHED, 'finished');
  return flow;
}

/**
 * The same user may be posted again at any step, as after a double click. A different user is never accepted, because
 * the first user may be the sender of the login link, who knows the verifier. If the browser has already returned to
 * Postern and then gone back, the first user is discarded, and the callback offers to sign in again.
 */
async function checkRepeat(db: Db, flow: Flow, identity: Identity | undefined): Promise<void> {
  const { status, userId, signIn } = flow;
  if (status === 'finished') {
    if (!isTest(flow) && (userId && (await findUser(db, userId))?.sub) !== identity?.sub) throw alreadyUsed();
  } else if (!isSameUser(signIn.identity, identity)) {
    if (status === 'posted')
      throw new Failure(
        'another_user_posted',
        'another user or organization was already posted for this login request',
      );
    await reopenFlow(db, flow).catch(ignoreAlreadyUsed);
  }
}

/** What the login page may know about the request that opened it. A page of connected apps has no client. */
export async function describeLoginRequest(
  { store, cache }: LoginServices,
  trace: Trace,
  connectionId: string,
  loginRequestId: string,
): Promise<AuthRequest> {
  await cache.get(getConnection, connectionId);
  const flow = await loadRequest(store, trace, connectionId, loginRequestId);
  const { clientId, scopes = [], organizationHint } = flow.authorization ?? {};
  const resource = await cache.get(findResource, resourceIdOf(flow) ?? '');
  const client = await cache.get(findClient, clientId ?? '');
  return {
    resource_id: resource?.id,
    resource_name: resource?.fields.name,
    client_id: clientId,
    client_name: client && (client.fields.name ?? ''),
    client_name_verified: client && !isDynamicClient(client),
    scopes,
    organization: organizationHint,
    expire_time: isoTimeOf(flow.expireTime),
  };
}

/** The customer's backend reports who signed in. The login is complete only after the browser's callback. */
export async function postUser(
  services: LoginServices,
  trace: Trace,
  connectionId: string,
  loginRequestId: string,
  body: JsonObject,
): Promise<{ auth_request_id: string; redirect_to: string }> {
  const { base, store, cache, activity } = services;
  await cache.get(getConnection, connectionId);
  const waiting = await loadRequest(store, trace, connectionId, loginRequestId);
  const connection = await connectionOf(services, waiting, 'bridge');
  const state = flowSecret(store, waiting, 'state');
  const { verifier, user } = splitVerifier(body, [state, loginRequestId]);
  const identity = await readPostedUser(store, waiting, connection, user);

  // If a parallel request posted a user first, this request is treated as a retry.
  let flow: Flow | undefined;
  if (waiting.status === 'pending') {
    try {
      flow = await (identity && !isTest(waiting)
        ? attachUser(services, trace, waiting, connection, identity)
        : advanceFlow(store.db, waiting, { status: 'posted', signIn: { identity } }));
      const outcome = identity ? 'said who signed in' : 'turned the user away';
      activity.succeeded(trace, 'login.post', `the login page ${outcome}`, adviceOnRoles(user));
    } catch (error) {
      ignoreAlreadyUsed(error);
    }
  }
  /** Adds the backend's verifier. Returns true if another request has changed the flow first. */
  const losesRace = async (known: Flow): Promise<boolean> =>
    verifier !== undefined &&
    known.status === 'posted' &&
    !(await addVerifierHash(store.db, known, verifierHash(store, verifier)));
  while (!flow || (await losesRace(flow))) {
    flow = await loadRequest(store, trace, connectionId, loginRequestId);
    await checkRepeat(store.db, flow, identity);
  }

  const proof = { state, verifier: verifier ?? flowSecret(store, flow, 'verifier') };
  return { auth_request_id: flow.id, redirect_to: withParams(callbackUrl(base, connectionId, 'bridge'), proof) };
}

/** Continues only if this browser both started the flow and signed in at the login page. */
async function callback(services: LoginServices, ctx: Context, connectionId: string): Promise<void> {
  const query = readQuery(ctx);
  const state = query.get('state');
  const unknown = new Failure(
    'invalid_state',
    state ? 'state matches no sign-in at this connection' : 'state is required',
  );
  const flow = await flowOfState(services, ctx, connectionId, state, unknown);
  await orResume(services, ctx, flow, async () => {
    const verifier = query.get('verifier');
    checkStep(flow, 'pending', 'posted');
    await checkBrowserOrCancel(services, ctx, flow);
    if (flow.status === 'pending') {
      // Otherwise whoever started the flow could poll the callback until someone else has signed in.
      await cancelFlow(services.store.db, flow.id);
      throw new Failure('user_not_posted', 'the login page sent you back before it said who signed in');
    }

    const connection = await connectionOf(services, flow, 'bridge');
    const advice = checkVerifier(services, ctx, flow, connection, verifier);
    if (!isTest(flow)) return continueAsUser(services, ctx, flow, advice);
    await completeLogin(services, ctx, flow, connection, {
      advice,
      async identify() {
        if (!flow.signIn.identity) throw loginFailed();
        return flow.signIn.identity;
      },
    });
  });
}

export const bridge: Connector<'bridge'> = {
  async redirectToProvider({ store }, ctx, flow, { id, fields }, hints) {
    const loginRequestId = newId('lri');
    const state = flowSecret(store, await startAttempt(store, flow, id, loginRequestId), 'state');
    const own = new URL(fields.login_url).searchParams;
    const organization = flow.authorization?.organizationHint;
    const hintParams = Object.entries({ login_hint: hints.email, organization, ...promptParams(hints) }).filter(
      ([name]) => !own.has(name),
    );
    redirect(
      ctx,
      withParams(fields.login_url, { login_request_id: loginRequestId, state, ...Object.fromEntries(hintParams) }),
    );
  },

  addRoutes(services, router) {
    // A regular expression, since some clients write the colon as %3A.
    router.get(/^\/sso\/v1\/connections\/([^/]+)\/partner(?::|%3[Aa])callback\/?$/, rendersPages, (ctx) => {
      traceStep(ctx, 'login.callback');
      return callback(services, ctx, ctx.captures?.[0] ?? '');
    });
  },
};
