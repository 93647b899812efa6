import type Router from '@koa/router';
import type { RouterContext } from '@koa/router';
import type { Context } from 'koa';
import { Failure } from '../../core/failure.js';
import type { JsonObject } from '../../core/json.js';
import type { Connection, ExternalType } from '../../modules/connections/connections.js';
import { EXTERNAL_TYPES } from '../../modules/connections/connections.js';
import { traceStep } from '../../platform/events/trace.js';
import { redirect } from '../../platform/http/headers.js';
import { readQuery } from '../../platform/http/input.js';
import { sameSecret } from '../../platform/keyring.js';
import { rendersPages } from '../../platform/pages/pages.js';
import { completeLoginWithClaims } from './complete-login.js';
import { checkBrowserOrCancel, checkOwnFlow, connectionOf, flowAt, offerRetry } from './flow-checks.js';
import { alreadyUsed, checkStep, type Flow, flowHash, flowSecret, isAlreadyUsed, UNFINISHED } from './flows.js';
import { orResume, resumeFlow, settledFlow } from './resume.js';
import type { LoginServices } from './services.js';
import { advanceFlow, failAttempt, keepBusy, reopenFlow } from './transitions.js';

// How an OIDC, OAuth 2 or SAML provider's answer reaches its flow: by a redirect, or by a POST from the provider's page.
// An attempt takes one answer. If the same one comes again, the flow is resumed. A different one may be for another
// user, as after Back, and cannot be checked any more. So the first user is forgotten, and the page offers to sign in again.

export interface ProviderAnswer<Type extends ExternalType> {
  types: Type[];
  /** What tells it from another answer to the same attempt: the code, or the SAML response. */
  content: string;
  verify(flow: Flow, connection: Connection<Type>): Promise<{ claims: JsonObject; sealedTokens?: string }>;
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

/** Says whether this answer was the first for its attempt, and so was used. */
async function takeFirst(flow: Flow, take: () => Promise<void>): Promise<boolean> {
  try {
    checkStep(flow, 'pending');
    await take();
    return true;
  } catch (error) {
    if (!isAlreadyUsed(error)) throw error;
    return false;
  }
}

export async function takeRedirectedAnswer<Type extends ExternalType>(
  services: LoginServices,
  ctx: Context,
  flow: Flow,
  { types, content, verify }: ProviderAnswer<Type>,
): Promise<void> {
  const { base, store } = services;
  const answerHash = flowHash(store, content);
  const isFirst = await takeFirst(flow, async () => {
    await checkBrowserOrCancel(services, ctx, flow);
    const connection = await connectionOf(services, flow, ...types);
    await spendAttempt(services, ctx, flow, answerHash, async (open) => {
      const { claims, sealedTokens } = await verify(open, connection);
      await completeLoginWithClaims(services, ctx, open, connection as Connection<ExternalType>, claims, sealedTokens);
    });
  });
  if (isFirst) return;
  checkOwnFlow(services, ctx, flow);
  const settled = await settledFlow(services, ctx, flow.id);
  if (settled.signIn.answerHash === answerHash) await resumeFlow(services, ctx, settled);
  else redirect(ctx, `${base}/login/${flow.id}/restart?attempt=${flow.attempt}`);
}

/** The POST is cross-site, and brings no cookie. So it completes nothing: the redirect that it answers does. */
export async function takePostedAnswer<Type extends ExternalType>(
  services: LoginServices,
  ctx: Context,
  flow: Flow,
  { types, content, verify }: ProviderAnswer<Type>,
): Promise<void> {
  const { base, store } = services;
  const answerHash = flowHash(store, content);
  const isFirst = await takeFirst(flow, async () => {
    const connection = await connectionOf(services, flow, ...types);
    await spendAttempt(services, ctx, flow, answerHash, async (open) =>
      advanceFlow(store.db, open, { status: 'posted', signIn: { answerHash, ...(await verify(open, connection)) } }),
    );
  });
  const isSame = isFirst || (await settledFlow(services, ctx, flow.id)).signIn.answerHash === answerHash;
  const next = isSame ? `return?verifier=${flowSecret(store, flow, 'verifier')}` : `restart?attempt=${flow.attempt}`;
  redirect(ctx, `${base}/login/${flow.id}/${next}`);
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
    await spendAttempt(services, ctx, flow, answerHash, (open) =>
      completeLoginWithClaims(services, ctx, open, connection, claims, sealedTokens),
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
