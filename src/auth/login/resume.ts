import { setTimeout } from 'node:timers/promises';
import type { Context } from 'koa';
import { Failure } from '../../core/index.js';
import { redirect } from '../../platform/http/index.js';
import { accountUrl } from './account-session.js';
import { redirectToCode, redirectWithError } from './finish.js';
import { checkOwnFlow, loadFlow, offerRetry } from './flow-checks.js';
import { alreadyUsed, checkStep, type Flow, isAlreadyUsed, isAuthorizing } from './flows.js';
import type { LoginServices } from './services.js';

// A double click sends a request twice, and the browser follows only the second response. Each step still runs once: a
// request that finds its step already done redirects to the same place as the first request.

const POLL_INTERVAL = 100;
/** Milliseconds. Long enough for all requests that a sign-in makes to a provider. */
const MAX_WAIT = 40_000;

/** Waits until no other request is advancing the flow. That request may be on another node. */
export async function waitUntilIdle(services: LoginServices, ctx: Context, id: string): Promise<Flow> {
  for (let waited = 0; ; waited += POLL_INTERVAL) {
    const flow = await loadFlow(services, ctx, id);
    if (Date.now() >= (flow.signIn.busyUntil ?? 0) || waited >= MAX_WAIT) return flow;
    await setTimeout(POLL_INTERVAL);
  }
}

/** Redirects the flow's own browser to the flow's current step, without changing the flow. */
export async function resumeFlow(services: LoginServices, ctx: Context, known: Flow): Promise<void> {
  const { base, store } = services;
  checkOwnFlow(services, ctx, known);
  const flow = await waitUntilIdle(services, ctx, known.id);
  const { failure } = flow.signIn;
  if (failure) throw new Failure(failure.reason, failure.message, failure);
  // The first request may have crashed before it finished.
  if (flow.status === 'pending' || flow.status === 'posted') offerRetry(ctx, flow);
  checkStep(flow, 'confirming', 'signed_in', 'finished');
  if (flow.status === 'signed_in' && flow.accountResourceId) return redirect(ctx, accountUrl(base, flow));
  if (flow.status !== 'finished') return redirect(ctx, `${base}/login/${flow.id}`);
  if (!isAuthorizing(flow)) throw alreadyUsed();
  const { refusalUrl } = flow.signIn;
  return refusalUrl ? redirectWithError(store, ctx, flow, refusalUrl) : redirectToCode(services, ctx, flow);
}

/** Runs a step, or resumes the flow if another request has already run that step. */
export async function orResume(
  services: LoginServices,
  ctx: Context,
  flow: Flow,
  step: () => Promise<void>,
): Promise<void> {
  try {
    await step();
  } catch (error) {
    if (!isAlreadyUsed(error)) throw error;
    await resumeFlow(services, ctx, flow);
  }
}
