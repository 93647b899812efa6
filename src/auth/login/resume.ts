import { setTimeout } from 'node:timers/promises';
import type { Context } from 'koa';
import { Failure } from '../../core/failure.js';
import { redirect } from '../../platform/http/headers.js';
import { accountUrl } from './account-session.js';
import { deliver, deliverRefusal } from './finish.js';
import { checkOwnFlow, flowAt, offerRetry } from './flow-checks.js';
import { alreadyUsed, checkStep, type Flow, isAlreadyUsed, isAuthorizing } from './flows.js';
import type { LoginServices } from './services.js';

// A double click sends a request twice, and the browser follows only the second answer. Each step still
// happens once: the request that finds its step taken leads to the same place as the one that took it.

const POLL_INTERVAL = 100;
/** Milliseconds. It covers each request that a sign-in makes to a provider. */
const MAX_WAIT = 40_000;

/** The flow, once no other request is taking it further. That request may be on another node. */
export async function settledFlow(services: LoginServices, ctx: Context, id: string): Promise<Flow> {
  for (let waited = 0; ; waited += POLL_INTERVAL) {
    const flow = await flowAt(services, ctx, id);
    if (Date.now() >= (flow.signIn.busyUntil ?? 0) || waited >= MAX_WAIT) return flow;
    await setTimeout(POLL_INTERVAL);
  }
}

/** Sends the flow's own browser to where the flow now is. It changes nothing. */
export async function resumeFlow(services: LoginServices, ctx: Context, known: Flow): Promise<void> {
  const { base, store } = services;
  checkOwnFlow(services, ctx, known);
  const flow = await settledFlow(services, ctx, known.id);
  const { failure } = flow.signIn;
  if (failure) throw new Failure(failure.reason, failure.message, failure);
  // The first request may have died on its way.
  if (flow.status === 'pending' || flow.status === 'posted') offerRetry(ctx, flow);
  checkStep(flow, 'confirming', 'signed_in', 'finished');
  if (flow.status === 'signed_in' && flow.accountResourceId) return redirect(ctx, accountUrl(base, flow));
  if (flow.status !== 'finished') return redirect(ctx, `${base}/login/${flow.id}`);
  if (!isAuthorizing(flow)) throw alreadyUsed();
  const { refusalUrl } = flow.signIn;
  return refusalUrl ? deliverRefusal(store, ctx, flow, refusalUrl) : deliver(services, ctx, flow);
}

/** Takes a step, or resumes the flow if another request has taken that step. */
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
