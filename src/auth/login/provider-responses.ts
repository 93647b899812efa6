import type Router from '@koa/router';
import type { RouterContext } from '@koa/router';
import type { Context } from 'koa';
import { Failure, type JsonObject } from '../../core/index.js';
import { type Connection, EXTERNAL_TYPES, type ExternalType } from '../../modules/connections/connections.js';
import { identityFrom } from '../../modules/connections/provider-identity.js';
import type { Db } from '../../platform/database/index.js';
import { traceStep } from '../../platform/events/trace.js';
import { readQuery, redirect } from '../../platform/http/index.js';
import { sameSecret } from '../../platform/keyring.js';
import { rendersPages } from '../../platform/pages/pages.js';
import { hasOmittedGroups } from '../../platform/providers/tolerance/claims.js';
import { completeLogin, type LoginResult } from './complete-login.js';
import { checkBrowserOrCancel, checkOwnFlow, connectionOf, loadFlow, offerRetry } from './flow-checks.js';
import { alreadyUsed, checkStep, type Flow, flowHash, flowSecret, isAlreadyUsed, UNFINISHED } from './flows.js';
import { orResume, resumeFlow, waitUntilIdle } from './resume.js';
import type { LoginServices } from './services.js';
import { advanceFlow, failAttempt, keepBusy, reopenFlow } from './transitions.js';

// Handles the response of an OIDC, OAuth 2 or SAML provider, which comes as a redirect or as a POST from its page. An
// attempt accepts one response. If the same response comes again, the flow is resumed. A different response may be for
// another user, as after Back, and can no longer be verified. So the first user is discarded, and the page offers to
// sign in again.

const TOO_MANY_GROUPS =
  'the provider sent no groups, because the user has too many; have it send only the groups that are assigned to the application';

type VerifiedResponse = { claims: JsonObject; sealedTokens?: string };

interface ProviderResponse {
  types: ExternalType[];
  /** The value that differs between two responses to the same attempt: the code, or the SAML response. */
  content: string;
  verify(flow: Flow, connection: Connection<ExternalType>): Promise<VerifiedResponse>;
}

function loginResult(db: Db, connection: Connection<ExternalType>, verified: VerifiedResponse): LoginResult {
  const advice = hasOmittedGroups(verified.claims) ? TOO_MANY_GROUPS : undefined;
  return { ...verified, advice, identify: () => identityFrom(db, connection, verified.claims) };
}

/** Invalidates the attempt's state, nonce and verifiers, and then runs `work`. If `work` fails, the user can retry. */
async function consumeAttempt(
  { store }: LoginServices,
  ctx: Context,
  flow: Flow,
  answerHash: string | undefined,
  work: (flow: Flow) => Promise<unknown>,
): Promise<void> {
  const open = await advanceFlow(store.db, flow, { status: 'open', signIn: { answerHash }, isBusy: true });
  offerRetry(ctx, flow);
  await keepBusy(store.db, open, work(open)).catch(async (error: unknown) => {
    // This changes nothing if the flow has gone further.
    await failAttempt(store.db, open, error).catch(() => undefined);
    throw error;
  });
}

/** A POST is cross-site and has no cookie, so it only stores the claims. The redirect after it completes the login. */
export async function handleProviderResponse(
  services: LoginServices,
  ctx: Context,
  flow: Flow,
  { types, content, verify }: ProviderResponse,
): Promise<void> {
  const { base, store } = services;
  const isPosted = ctx.method === 'POST';
  const answerHash = flowHash(store, content);
  const returnUrl = `${base}/login/${flow.id}/return?verifier=${flowSecret(store, flow, 'verifier')}`;
  try {
    checkStep(flow, 'pending');
    if (!isPosted) await checkBrowserOrCancel(services, ctx, flow);
    const connection = await connectionOf(services, flow, ...types);
    await consumeAttempt(services, ctx, flow, answerHash, async (open) => {
      const verified = await verify(open, connection);
      if (isPosted) await advanceFlow(store.db, open, { status: 'posted', signIn: { answerHash, ...verified } });
      else await completeLogin(services, ctx, open, connection, loginResult(store.db, connection, verified));
    });
    if (isPosted) redirect(ctx, returnUrl);
  } catch (error) {
    if (!isAlreadyUsed(error)) throw error;
    // Another response to this attempt came first.
    if (!isPosted) checkOwnFlow(services, ctx, flow);
    const settled = await waitUntilIdle(services, ctx, flow.id);
    if (settled.signIn.answerHash !== answerHash)
      return redirect(ctx, `${base}/login/${flow.id}/restart?attempt=${flow.attempt}`);
    return isPosted ? redirect(ctx, returnUrl) : resumeFlow(services, ctx, settled);
  }
}

/** The cookie proves that this browser started the flow. The verifier proves that it also posted the response. */
async function finishPostedResponse(services: LoginServices, ctx: RouterContext): Promise<void> {
  traceStep(ctx, 'login.callback');
  const flow = await loadFlow(services, ctx, ctx.params.flow);
  if (!sameSecret(readQuery(ctx).get('verifier') ?? '', flowSecret(services.store, flow, 'verifier'))) {
    throw new Failure('invalid_verifier', 'the verifier is wrong', {
      hint: 'this URL was not the one that Postern redirected to',
    });
  }
  await orResume(services, ctx, flow, async () => {
    const { claims, sealedTokens, answerHash } = flow.signIn;
    checkStep(flow, 'posted');
    if (!claims) throw alreadyUsed();
    await checkBrowserOrCancel(services, ctx, flow);
    const connection = await connectionOf(services, flow, ...EXTERNAL_TYPES);
    const result = loginResult(services.store.db, connection, { claims, sealedTokens });
    await consumeAttempt(services, ctx, flow, answerHash, (open) =>
      completeLogin(services, ctx, open, connection, result),
    );
  });
}

/** Runs after a second, different response. A reload of this page must not undo a later attempt. */
async function discardFirstResponse(services: LoginServices, ctx: RouterContext): Promise<void> {
  traceStep(ctx, 'login.callback');
  const flow = await loadFlow(services, ctx, ctx.params.flow);
  checkOwnFlow(services, ctx, flow);
  if (UNFINISHED.includes(flow.status) && readQuery(ctx).get('attempt') === flow.attempt)
    await reopenFlow(services.store.db, flow);
  await resumeFlow(services, ctx, flow);
}

export function addResponseRoutes(services: LoginServices, router: Router): void {
  router.get('/login/:flow/restart', rendersPages, (ctx) => discardFirstResponse(services, ctx));
  router.get('/login/:flow/return', rendersPages, (ctx) => finishPostedResponse(services, ctx));
}
