import { Failure } from '../../core/failure.js';
import { shortened } from '../../core/text.js';
import { exclusively } from '../../platform/database/facts.js';
import type { Store } from '../../platform/database/store.js';
import type { Db } from '../../platform/database/tables.js';
import { forgetCodeGuesses } from '../passwords/guesses.js';
import { guessCode, placeOfKey, type Typed, withCode } from './codes.js';
import { getOperator, type Operator, signOutOperator } from './operators.js';
import { getPolicy } from './policy.js';
import type { Session, SignedIn } from './sessions.js';
import { sessionEnded } from './sessions.js';
import { keyUri, newKey } from './totp.js';

// Setting up, replacing and removing an operator's second factor.

const NONE = { sealed_totp_key: null, totp_step: null };

/** A key that no code has confirmed yet. It waits in one session's row, and counts for nothing. */
export interface Offer {
  key: string;
  uri: string;
  sealed: string;
}

const placeOfOffer = ({ id }: Session): string => `operator_sessions ${id} totp`;

/** Such an operator may do nothing but set one up, or sign out. */
export async function lacksRequiredFactor(db: Db, operator: Operator): Promise<boolean> {
  return !operator.sealedTotpKey && (await getPolicy(db)).require_second_factor;
}

/** Of two tabs that ask together, both get the same one. */
async function makeOffer({ db, keyring }: Store, session: Session): Promise<string> {
  const fresh = await keyring.seal(placeOfOffer(session), newKey());
  const row = await db
    .updateTable('operator_sessions')
    .set(({ fn, val }) => ({ sealed_totp_offer: fn.coalesce('sealed_totp_offer', val(fresh)) }))
    .where('id', '=', session.id)
    .returning('sealed_totp_offer')
    .executeTakeFirst();
  if (!row?.sealed_totp_offer) throw sessionEnded();
  return row.sealed_totp_offer;
}

/** It stays the same until it is confirmed, so that a reload or a slip does not outdate what was scanned. */
export async function offerKey({ base, store }: { base: string; store: Store }, signedIn: SignedIn): Promise<Offer> {
  const { session, operator } = signedIn;
  const sealed = session.sealed_totp_offer ?? (await makeOffer(store, session));
  const key = await store.keyring.unseal(placeOfOffer(session), sealed);
  // A long name would make the QR code too fine to scan.
  const account = shortened(operator.fields.email ?? operator.fields.name ?? operator.id, 64);
  return { key, sealed, uri: keyUri(key, `Postern (${new URL(base).hostname})`, account) };
}

/** Makes an offer the operator's second factor, and ends their other sessions. Replacing one takes its code too. */
export async function confirmOffer(
  store: Store,
  { session, operator }: SignedIn,
  { key, sealed }: Offer,
  codes: { offered: Typed; current: Typed },
): Promise<void> {
  const totp_step = await guessCode(store, operator, key, codes.offered);
  const sealed_totp_key = await store.keyring.seal(placeOfKey(operator), key);
  await withCode(store, operator, codes.current, async (trx) => {
    const own = trx
      .updateTable('operator_sessions')
      .where('id', '=', session.id)
      .where('sealed_totp_offer', '=', sealed);
    if (!(await own.set({ sealed_totp_offer: null }).executeTakeFirstOrThrow()).numUpdatedRows) throw sessionEnded();
    await trx.updateTable('operators').set({ sealed_totp_key, totp_step }).where('id', '=', operator.id).execute();
    await signOutOperator(trx, operator.id, { keptSessionId: session.id, isInDoubt: Boolean(operator.sealedTotpKey) });
  });
}

export async function checkRemovable(db: Db, operator: Operator): Promise<void> {
  if (!operator.sealedTotpKey) throw new Failure('conflict', 'you have no second factor');
  if (!(await getPolicy(db)).require_second_factor) return;
  throw new Failure(
    'second_factor_required',
    'every operator must have a second factor, so you can only replace yours',
  );
}

export function removeFactor(store: Store, operator: Operator, code: Typed): Promise<void> {
  return withCode(store, operator, code, async (trx) => {
    await checkRemovable(trx, operator);
    await trx.updateTable('operators').set(NONE).where('id', '=', operator.id).execute();
  });
}

/** For a lost device, so it takes no code. It also lifts the limit on guesses. Says whether there was one. */
export function resetFactor(store: Store, id: string): Promise<boolean> {
  return exclusively(store.db, async (db) => {
    const { sealedTotpKey } = await getOperator(db, id);
    await db.updateTable('operators').set(NONE).where('id', '=', id).execute();
    await signOutOperator(db, id);
    await forgetCodeGuesses({ ...store, db }, id);
    return sealedTotpKey !== undefined;
  });
}
