import type { Context } from 'koa';
import { Failure } from '../../core/index.js';
import type { Store } from '../../platform/database/index.js';
import { sameSecret } from '../../platform/keyring.js';
import { createFlow, type Flow, type FlowStart, flowHash, openFlowIds, STEP_LIFETIME } from './flows.js';
import { advanceFlow } from './transitions.js';

// Each flow has its own cookie, so that tabs don't interfere with each other. The cookies have the path /, because the
// callback needs them and `__Host-` requires it. Every request carries them all, so their number is limited.
const MAX_OPEN_FLOWS = 20;
const FINISHED_COOKIE_LIFETIME = 30_000;
const OPTIONS = { httpOnly: true, sameSite: 'lax', path: '/', signed: false } as const;

const prefixOf = (ctx: Context): string => (ctx.secure ? '__Host-postern_' : 'postern_');

/** Avoids ctx.cookies.get, which caches a pattern forever for each cookie name and so would leak memory. */
function cookieOf(ctx: Context, flowId: string): string {
  const start = `${prefixOf(ctx)}${flowId}=`;
  const pairs = ctx.get('cookie').split(/; */);
  return pairs.find((pair) => pair.startsWith(start))?.slice(start.length) ?? '';
}

/** A finished flow keeps its cookie briefly, because a second click may make the browser drop this response. */
export function expireCookieSoon(ctx: Context, flowId: string): void {
  const value = cookieOf(ctx, flowId);
  if (/^[\w-]+$/.test(value))
    ctx.cookies.set(prefixOf(ctx) + flowId, value, { ...OPTIONS, maxAge: FINISHED_COOKIE_LIFETIME });
}

/** The ids of the flows for which this browser sends a cookie. The cookies are not verified here. */
export function cookieFlowIds(ctx: Context): string[] {
  const pattern = new RegExp(`(?:^|; *)${prefixOf(ctx)}(flw_[A-Za-z\\d]{22})=`, 'g');
  return [...ctx.get('cookie').matchAll(pattern)].map(([, id = '']) => id);
}

/** Creates a flow and sets its cookie. */
export async function beginFlow(store: Store, ctx: Context, start: FlowStart): Promise<Flow> {
  const [flow, cookie] = await createFlow(store, start);
  const ids = cookieFlowIds(ctx);
  const kept = (await openFlowIds(store.db, ids)).slice(0, MAX_OPEN_FLOWS - 1);
  // Old cookies are removed a few at a time, because proxies reject a response with large headers.
  for (const id of ids.filter((id) => !kept.includes(id)).slice(0, 10))
    ctx.cookies.set(prefixOf(ctx) + id, null, OPTIONS);
  ctx.cookies.set(prefixOf(ctx) + flow.id, cookie, { ...OPTIONS, maxAge: 2 * STEP_LIFETIME });
  return flow;
}

/** Finishes a flow without a grant, and discards the identity of whoever signed in. */
export async function endFlow({ db }: Store, ctx: Context, flow: Flow, refusalUrl?: string): Promise<void> {
  await advanceFlow(db, flow, { status: 'finished', signIn: { refusalUrl } });
  expireCookieSoon(ctx, flow.id);
}

/** Returns a failure unless this browser started the flow. */
export function wrongBrowserFailure(store: Store, ctx: Context, flow: Flow): Failure | undefined {
  if (sameSecret(flowHash(store, cookieOf(ctx, flow.id)), flow.cookieHash)) return undefined;
  return new Failure('wrong_browser', 'this sign-in began in another browser, or this one did not keep its cookie');
}
