import type Router from '@koa/router';
import type { RouterContext } from '@koa/router';
import type { Context } from 'koa';
import { Failure } from '../../core/failure.js';
import type { JsonObject } from '../../core/json.js';
import { type Connection, EXTERNAL_TYPES, type ExternalType } from '../../modules/connections/connections.js';
import { identityFrom } from '../../modules/connections/provider-identity.js';
import type { Db } from '../../platform/database/tables.js';
import { traceStep } from '../../platform/events/trace.js';
import { redirect } from '../../platform/http/headers.js';
import { readQuery } from '../../platform/http/input.js';
import { sameSecret } from '../../platform/keyring.js';
import { rendersPages } from '../../platform/pages/pages.js';
import { hasOmittedGroups } from '../../platform/providers/tolerance/claims.js';
import { completeLogin, type LoginResult } from './complete-login.js';
import { checkBrowserOrCancel, checkOwnFlow, connectionOf, flowAt, offerRetry } from './flow-checks.js';
import { alreadyUsed, checkStep, type Flow, flowHash, flowSecret, isAlreadyUsed, UNFINISHED } from './flows.js';
import { orResume, resumeFlow, settledFlow } from './resume.js';
import type { LoginServices } from './services.js';
import { advanceFlow, failAttempt, keepBusy, reopenFlow } from './transitions.js';

// How an OIDC, OAuth 2 or SAML provider's answer reaches its flow: by a redirect, or by a POST from the provider's page.
// An attempt takes one answer. If the same one comes again, the flow is resumed. A different one may be for another
// user, as after Back, and cannot be checked any more. So the first user is forgotten, and the page offers to sign in again.

const TOO_MANY_GROUPS =
  'the provider sent no groups, because the user has too many; have it send only the groups that are assigned to the application';

type VerifiedResponse = { claims: JsonObject; sealedTokens?: string };

interface ProviderAnswer {
  types: ExternalType[];
  /** What tells it from another answer to the same attempt: the code, or the SAML response. */
  content: string;
  verify(flow: Flow, connection: Connection<ExternalType>): Promise<VerifiedResponse>;
}

function loginResult(db: Db, connection: Connection<ExternalType>, verified: VerifiedResponse): LoginResult {
  const advice = hasOmittedGroups(verified.claims) ? TOO_MANY_GROUPS : undefined;
  return { ...verified, advice, identify: () => identityFrom(db, connection, verified.claims) };
}

/** Uses the attempt's state, nonce and verifiers up. If `work` fails, the user can try again. */
async function spendAttempt(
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
  { types, content, verify }: ProviderAnswer,
): Promise<void> {
  const { base, store } = services;
  const isPosted = ctx.method === 'POST';
  const answerHash = flowHash(store, content);
  const returnUrl = `${base}/login/${flow.id}/return?verifier=${flowSecret(store, flow, 'verifier')}`;
  try {
    checkStep(flow, 'pending');
    if (!isPosted) await checkBrowserOrCancel(services, ctx, flow);
    const connection = await connectionOf(services, flow, ...types);
    await spendAttempt(services, ctx, flow, answerHash, async (open) => {
      const verified = await verify(open, connection);
      if (isPosted) await advanceFlow(store.db, open, { status: 'posted', signIn: { answerHash, ...verified } });
      else await completeLogin(services, ctx, open, connection, loginResult(store.db, connection, verified));
    });
    if (isPosted) redirect(ctx, returnUrl);
  } catch (error) {
    if (!isAlreadyUsed(error)) throw error;
    // Another response to this attempt came first.
    if (!isPosted) checkOwnFlow(services, ctx, flow);
    const settled = await settledFlow(services, ctx, flow.id);
    if (settled.signIn.answerHash !== answerHash)
      return redirect(ctx, `${base}/login/${flow.id}/restart?attempt=${flow.attempt}`);
    return isPosted ? redirect(ctx, returnUrl) : resumeFlow(services, ctx, settled);
  }
}

/** The cookie shows that this browser began the flow, and the verifier that it is the one that posted the answer. */
async function finishPostedAnswer(services: LoginServices, ctx: RouterContext): Promise<void> {
  traceStep(ctx, 'login.callback');
  const flow = await flowAt(services, ctx, ctx.params.flow);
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
    await spendAttempt(services, ctx, flow, answerHash, (open) =>
      completeLogin(services, ctx, open, connection, result),
    );
  });
}

/** After a second, different answer. A reload of this page must not undo a later attempt. */
async function forgetFirstAnswer(services: LoginServices, ctx: RouterContext): Promise<void> {
  traceStep(ctx, 'login.callback');
  const flow = await flowAt(services, ctx, ctx.params.flow);
  checkOwnFlow(services, ctx, flow);
  if (UNFINISHED.includes(flow.status) && readQuery(ctx).get('attempt') === flow.attempt)
    await reopenFlow(services.store.db, flow);
  await resumeFlow(services, ctx, flow);
}

export function addAnswerRoutes(services: LoginServices, router: Router): void {
  router.get('/login/:flow/restart', rendersPages, (ctx) => forgetFirstAnswer(services, ctx));
  router.get('/login/:flow/return', rendersPages, (ctx) => finishPostedAnswer(services, ctx));
}
