import type { Context } from 'koa';
import { Failure } from '../../core/failure.js';
import type { Store } from '../../platform/database/store.js';
import { sameSecret } from '../../platform/keyring.js';
import { createFlow, type Flow, type FlowStart, flowHash, openFlowIds, STEP_LIFETIME } from './flows.js';
import { advanceFlow } from './transitions.js';

// Each flow has a cookie of its own, so that tabs don't disturb each other. They have the path /,
// since the callback must see them and `__Host-` demands it, so their number is kept down here.
const MAX_OPEN_FLOWS = 20;
const AFTER_FINISH = 30_000;
const OPTIONS = { httpOnly: true, sameSite: 'lax', path: '/', signed: false } as const;

const prefixOf = (ctx: Context): string => (ctx.secure ? '__Host-postern_' : 'postern_');

/** Not by ctx.cookies, which keeps a pattern for ever for each name that it is asked for. */
function cookieOf(ctx: Context, flowId: string): string {
  const start = `${prefixOf(ctx)}${flowId}=`;
  const pairs = ctx.get('cookie').split(/; */);
  return pairs.find((pair) => pair.startsWith(start))?.slice(start.length) ?? '';
}

/** For a finished flow. The cookie stays a little longer, because a second click may yet make the browser drop this answer. */
export function releaseBrowser(ctx: Context, flowId: string): void {
  const value = cookieOf(ctx, flowId);
  if (/^[\w-]+$/.test(value)) ctx.cookies.set(prefixOf(ctx) + flowId, value, { ...OPTIONS, maxAge: AFTER_FINISH });
}

/** The flows for which this browser has a cookie, right or wrong. */
export function heldFlowIds(ctx: Context): string[] {
  const pattern = new RegExp(`(?:^|; *)${prefixOf(ctx)}(flw_[A-Za-z\\d]{22})=`, 'g');
  return [...ctx.get('cookie').matchAll(pattern)].map(([, id = '']) => id);
}

/** Makes a flow, and gives this browser its cookie. */
export async function beginFlow(store: Store, ctx: Context, start: FlowStart): Promise<Flow> {
  const [flow, cookie] = await createFlow(store, start);
  const held = heldFlowIds(ctx);
  const kept = (await openFlowIds(store.db, held)).slice(0, MAX_OPEN_FLOWS - 1);
  // A few at a time: proxies refuse an answer with large headers.
  for (const id of held.filter((id) => !kept.includes(id)).slice(0, 10))
    ctx.cookies.set(prefixOf(ctx) + id, null, OPTIONS);
  ctx.cookies.set(prefixOf(ctx) + flow.id, cookie, { ...OPTIONS, maxAge: 2 * STEP_LIFETIME });
  return flow;
}

/** Finishes a flow that leads to no grant: it forgets who signed in. */
export async function endFlow({ db }: Store, ctx: Context, flow: Flow, refusalUrl?: string): Promise<void> {
  await advanceFlow(db, flow, { status: 'finished', signIn: { refusalUrl } });
  releaseBrowser(ctx, flow.id);
}

/** Why this browser may not go on with the flow, or undefined if it began it. */
export function browserFault(store: Store, ctx: Context, flow: Flow): Failure | undefined {
  if (sameSecret(flowHash(store, cookieOf(ctx, flow.id)), flow.cookieHash)) return undefined;
  return new Failure('wrong_browser', 'this sign-in began in another browser, or this one did not keep its cookie');
}
