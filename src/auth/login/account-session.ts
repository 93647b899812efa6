import type { Context } from 'koa';
import { Failure, withParams } from '../../core/index.js';
import { accountPath, findResource } from '../../modules/resources/resources.js';
import { findUser } from '../../modules/users/users.js';
import { uncached } from '../../platform/cache.js';
import type { Store } from '../../platform/database/index.js';
import { traceOf } from '../../platform/events/trace.js';
import { redirect } from '../../platform/http/index.js';
import { sameSecret } from '../../platform/keyring.js';
import { pageState } from '../../platform/pages/pages.js';
import { type Access, checkUser, enabled } from '../access/access.js';
import { cookieFlowIds, endFlow, wrongBrowserFailure } from './cookies.js';
import { type Flow, loginFailed, readFlow, STEP_LIFETIME } from './flows.js';
import type { LoginServices } from './services.js';
import { advanceFlow } from './transitions.js';

// The connected apps page uses its login flow as its session. So the session is short, and anything that cancels a
// user's sign-ins also ends the session.

/** Runs on every request. A denial ends the session, so that the user can sign in as someone else. */
export async function checkAccountAccess(store: Store, ctx: Context, flow: Flow): Promise<Omit<Access, 'client'>> {
  const { accountResourceId = '', userId } = flow;
  const { identity, organizationId } = flow.signIn;
  try {
    if (!identity || !userId) throw loginFailed();
    const resource = enabled('resource', await findResource(store.db, accountResourceId));
    const access = await checkUser(
      uncached(store.db),
      resource,
      { organizationId },
      enabled('user', await findUser(store.db, userId)),
      identity.profile,
    );
    return { ...access, resource };
  } catch (error) {
    if (error instanceof Failure) await endFlow(store, ctx, flow);
    pageState(ctx).returnLink = () => ({ url: `${accountPath(accountResourceId)}?switch=1`, label: 'the sign-in' });
    throw error;
  }
}

/** Where the user goes once they have signed in. */
export function accountUrl(base: string, { accountResourceId = '', disconnectClientId }: Flow): string {
  return withParams(base + accountPath(accountResourceId), { disconnect: disconnectClientId });
}

export async function openAccount(
  { base, store, activity }: LoginServices,
  ctx: Context,
  flow: Flow,
  advice?: string,
): Promise<void> {
  const { connection } = await checkAccountAccess(store, ctx, flow);
  await advanceFlow(store.db, flow, { status: 'signed_in', expireTime: Date.now() + STEP_LIFETIME });
  activity.succeeded(
    traceOf(ctx),
    'account.open',
    `signed in to connected apps through ${connection.fields.name}`,
    advice,
  );
  redirect(ctx, accountUrl(base, flow));
}

/** This browser's sessions for a resource's page, newest first. Two tabs may each have started a session. */
export async function accountFlows(store: Store, ctx: Context, resourceId: string): Promise<Flow[]> {
  const ids = cookieFlowIds(ctx);
  if (!ids.length) return [];
  const rows = await store.db
    .selectFrom('flows')
    .selectAll()
    .where('id', 'in', ids)
    .where('account_resource_id', '=', resourceId)
    .where('status', '=', 'signed_in')
    .where('expire_time', '>', Date.now())
    .orderBy('expire_time', 'desc')
    .execute();
  return rows.map(readFlow).filter((flow) => !wrongBrowserFailure(store, ctx, flow));
}

/** The token belongs to the user, not the session, so a tab still works after a new sign-in in another tab. */
export function accountCsrfToken({ keyring }: Store, { accountResourceId, userId }: Flow): string {
  return keyring.hash('account csrf', `${accountResourceId} ${userId}`);
}

/** The session of the user whose page posted this token. */
export function sessionOfForm(store: Store, flows: Flow[], token = ''): Flow {
  const flow = flows.find((each) => sameSecret(token, accountCsrfToken(store, each)));
  if (flow) return flow;
  throw new Failure('invalid_csrf_token', "this form is not from the signed-in user's page");
}

// A provider signs its user in again without asking. So after a sign-out, the page waits for a click to sign in.
const SIGNED_OUT = 'postern_signed_out';

export const hasSignedOut = (ctx: Context): boolean => ctx.cookies.get(SIGNED_OUT, { signed: false }) !== undefined;

export function setSignedOut(ctx: Context, resourceId: string, isSignedOut: boolean): void {
  const options = { httpOnly: true, sameSite: 'lax', path: accountPath(resourceId), signed: false } as const;
  ctx.cookies.set(SIGNED_OUT, isSignedOut ? '1' : null, options);
}
