import { sql, type Updateable } from 'kysely';
import { Failure, randomText } from '../../core/index.js';
import type { Identity } from '../../modules/users/identity.js';
import { jsonText } from '../../platform/database/dialect.js';
import { type Db, prepared, type Store, type Tables } from '../../platform/database/index.js';
import { alreadyUsed, type Flow, flowHash, flowSecret, type SignIn } from './flows.js';

// All changes to a flow. Each change is one conditional write, so only one of two parallel requests succeeds.

/** Milliseconds after the click on Allow, when consent comes before the sign-in. */
const APPROVAL_LIFETIME = 10 * 60_000;
/** Milliseconds. Short, because the request may crash and leave the flow marked as busy. */
const BUSY_LIFETIME = 2000;
/** A backend that posts the same user again, as after a double click, may bring a new verifier each time. */
const MAX_VERIFIERS = 10;

/** Changes a flow whose user has not signed in yet. */
async function changeOpenFlow(db: Db, id: string, change: Updateable<Tables['flows']>): Promise<void> {
  const open = db.updateTable('flows').where('id', '=', id).where('status', 'in', ['open', 'pending']);
  if ((await open.set({ ...change, sign_in: null }).executeTakeFirstOrThrow()).numUpdatedRows !== 1n)
    throw alreadyUsed();
}

/** Records the connection that consent is asked for. It has no `state` yet, and any earlier attempt becomes invalid. */
export function proposeConnection(db: Db, { id }: Flow, connection_id: string): Promise<void> {
  return changeOpenFlow(db, id, { status: 'open', attempt: randomText(16), connection_id, state_hash: null });
}

export async function approveConnection(
  db: Db,
  flow: Flow,
  connectionId: string,
  declinedScopes: string[] = [],
): Promise<Flow> {
  const expireTime = Math.min(flow.expireTime, Date.now() + APPROVAL_LIFETIME);
  const authorization = flow.authorization && { ...flow.authorization, declinedScopes };
  await changeOpenFlow(db, flow.id, {
    approved_connection_id: connectionId,
    request: JSON.stringify(authorization),
    expire_time: expireTime,
  });
  return { ...flow, authorization, approvedConnectionId: connectionId, expireTime };
}

/** Starts a login attempt. Any earlier attempt becomes invalid, as when the user goes back and picks another method. */
export async function startAttempt(
  store: Store,
  flow: Flow,
  connectionId: string,
  loginRequestId?: string,
): Promise<Flow> {
  const next: Flow = { ...flow, status: 'pending', attempt: randomText(16), connectionId, signIn: {} };
  await changeOpenFlow(store.db, flow.id, {
    status: next.status,
    attempt: next.attempt,
    connection_id: connectionId,
    expected_email: next.expectedEmail ?? null,
    state_hash: flowHash(store, flowSecret(store, next, 'state')),
    login_request_hash: loginRequestId ? flowHash(store, loginRequestId) : null,
  });
  return next;
}

const takeStep = prepared(
  (
    db,
    {
      id,
      from,
      attempt,
      version,
      ...change
    }: Updateable<Tables['flows']> & Record<'id' | 'from' | 'attempt' | 'version', string>,
  ) =>
    db
      .updateTable('flows')
      .set(change)
      .where('id', '=', id)
      .where('status', '=', from)
      .where('attempt', '=', attempt)
      .where(sql`coalesce(${jsonText(db, 'sign_in', 'rightsVersion')}, '')`, '=', version),
);

/** Throws if another request has changed the flow since it was read. `isBusy`: this request will take another step. */
export async function advanceFlow<F extends Flow>(
  db: Db,
  flow: F,
  { isBusy, ...change }: Partial<Flow> & Pick<Flow, 'status'> & { isBusy?: boolean },
): Promise<F> {
  const busyUntil = isBusy ? Date.now() + BUSY_LIFETIME : undefined;
  const next = { ...flow, ...change, signIn: { ...(change.signIn ?? flow.signIn), busyUntil } };
  const { numAffectedRows } = await takeStep(db, {
    id: flow.id,
    from: flow.status,
    attempt: flow.attempt,
    version: flow.signIn.rightsVersion ?? '',
    status: next.status,
    user_id: next.userId ?? null,
    sign_in: JSON.stringify(next.signIn),
    expire_time: next.expireTime,
  });
  if (numAffectedRows !== 1n) throw alreadyUsed();
  return next;
}

/** Discards who signed in, so that the user can sign in again within the same flow. */
export function reopenFlow(db: Db, flow: Flow, signIn: SignIn = {}): Promise<Flow> {
  return advanceFlow(db, flow, { status: 'open', userId: undefined, signIn });
}

/** Reopens the flow after a failed attempt, and stores the failure. */
export function failAttempt(db: Db, flow: Flow, error: unknown): Promise<Flow> {
  const failure =
    error instanceof Failure
      ? { reason: error.reason, message: error.message, status: error.status, hint: error.hint }
      : undefined;
  return reopenFlow(db, flow, { answerHash: flow.signIn.answerHash, failure });
}

/** The flow, ready for a new attempt. */
export async function ensureOpenFlow(db: Db, flow: Flow): Promise<Flow> {
  return flow.status === 'open' || flow.status === 'pending' ? flow : reopenFlow(db, flow);
}

/** Keeps one more verifier for a posted user. False if another request has changed the flow since it was read. */
export function addVerifierHash(db: Db, flow: Flow, hash: string): Promise<boolean> {
  const verifierHashes = [...new Set([...(flow.signIn.verifierHashes ?? []), hash])].slice(-MAX_VERIFIERS);
  return replaceSignIn(db, flow, { ...flow.signIn, verifierHashes });
}

/** Keeps a flow marked as busy for as long as this request waits for a provider. */
export function keepBusy<T>(db: Db, flow: Flow, waiting: Promise<T>): Promise<T> {
  let current = flow;
  const renewing = setInterval(async () => {
    const signIn = { ...flow.signIn, busyUntil: Date.now() + BUSY_LIFETIME };
    if (await replaceSignIn(db, current, signIn).catch(() => false)) current = { ...flow, signIn };
  }, BUSY_LIFETIME / 2);
  return waiting.finally(() => clearInterval(renewing));
}

async function replaceSignIn(db: Db, { id, status, signIn }: Flow, next: SignIn): Promise<boolean> {
  const { numUpdatedRows } = await db
    .updateTable('flows')
    .set({ sign_in: JSON.stringify(next) })
    .where('id', '=', id)
    .where('status', '=', status)
    .where('sign_in', '=', JSON.stringify(signIn))
    .executeTakeFirstOrThrow();
  return numUpdatedRows === 1n;
}

/** Replaces the user's identity in a flow whose row is locked. Without an identity, the flow is cancelled. */
export async function replaceIdentity(trx: Db, { id, signIn }: Flow, identity: Identity | undefined): Promise<void> {
  const change = identity
    ? { sign_in: JSON.stringify({ ...signIn, identity, rightsVersion: randomText(16) }) }
    : { status: 'cancelled' };
  await trx.updateTable('flows').set(change).where('id', '=', id).execute();
}

/** Ends, for good, a flow whose user has not come back from the login. */
export async function cancelFlow(db: Db, id: string): Promise<void> {
  const waiting = db.updateTable('flows').where('id', '=', id).where('status', 'in', ['pending', 'posted']);
  await waiting.set({ status: 'cancelled', sign_in: null }).execute();
}
