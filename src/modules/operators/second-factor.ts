import { z } from 'zod';
import { Failure, type JsonObject, shortened } from '../../core/index.js';
import { type Context, defineOperation, titleOf } from '../../management/operation.js';
import type { Db, Store } from '../../platform/database/index.js';
import { type CodeInput, checkCode, guessCode, keySealLabel } from './codes.js';
import { type Operator, signOutOperator } from './operators.js';
import { operatorPolicy } from './policy.js';
import { type Session, type SignedIn, sessionEnded, signedInOf } from './sessions.js';
import { keyUri, newKey } from './totp.js';

// Setting up, replacing and removing an operator's second factor.

export const NO_FACTOR = { sealed_totp_key: null, totp_step: null };

/** A TOTP key that no code has confirmed yet. The key is stored in one session's row, and has no effect until then. */
interface Offer {
  key: string;
  uri: string;
  sealed: string;
}

const offerSealLabel = ({ id }: Session): string => `operator_sessions ${id} totp`;

/** Such an operator can only set up a second factor, or sign out. */
export async function lacksRequiredFactor(db: Db, operator: Operator): Promise<boolean> {
  return !operator.sealedTotpKey && (await operatorPolicy.read(db)).require_second_factor;
}

/** If two tabs ask at the same time, both get the same key. */
async function makeOffer({ db, keyring }: Store, session: Session): Promise<string> {
  const fresh = await keyring.seal(offerSealLabel(session), newKey());
  const row = await db
    .updateTable('operator_sessions')
    .set(({ fn, val }) => ({ sealed_totp_offer: fn.coalesce('sealed_totp_offer', val(fresh)) }))
    .where('id', '=', session.id)
    .returning('sealed_totp_offer')
    .executeTakeFirst();
  if (!row?.sealed_totp_offer) throw sessionEnded();
  return row.sealed_totp_offer;
}

/** The key stays the same until it is confirmed, so that a reload or a typo does not invalidate the scanned QR code. */
async function offerKey({ base, store }: Context, signedIn: SignedIn): Promise<Offer> {
  const { session, operator } = signedIn;
  const sealed = session.sealed_totp_offer ?? (await makeOffer(store, session));
  const key = await store.keyring.unseal(offerSealLabel(session), sealed);
  // A long name would make the QR code too fine to scan.
  const account = shortened(operator.fields.email ?? operator.fields.name ?? operator.id, 64);
  return { key, sealed, uri: keyUri(key, `Postern (${new URL(base).hostname})`, account) };
}

// These operations have no routes, because only the operator may see the key.
const own = { permissions: ['profile:write'], event: 'operator.set_second_factor' as const };
const typed = (body: JsonObject, name: string): CodeInput => [name, String(body[name] ?? '')];
const codes = z.strictObject({ code: z.string().optional(), new_code: z.string().optional() });

export const offerSecondFactor = defineOperation({
  ...own,
  ...titleOf('offer second factor'),
  kind: 'step',
  run: async (context): Promise<Omit<Offer, 'sealed'>> => offerKey(context, await signedInOf(context)),
});

/** Activates the offered key, and ends the operator's other sessions. Replacing a key also needs a code of the old key. */
export const confirmSecondFactor = defineOperation({
  ...own,
  name: 'confirmSecondFactor',
  summary: 'set up a second factor',
  kind: 'change',
  body: codes,
  async prepare(context, { body }) {
    const { store } = context;
    const signedIn = await signedInOf(context);
    const { key, sealed } = await offerKey(context, signedIn);
    const totp_step = await guessCode(store, signedIn.operator, key, typed(body, 'new_code'));
    const factor = { totp_step, sealed_totp_key: await store.keyring.seal(keySealLabel(signedIn.operator), key) };
    return { ...signedIn, sealed, factor, consumeCode: await checkCode(store, signedIn.operator, typed(body, 'code')) };
  },
  async run({ db, event }, _, { session, operator, sealed, factor, consumeCode }) {
    await consumeCode(db);
    const offered = db
      .updateTable('operator_sessions')
      .where('id', '=', session.id)
      .where('sealed_totp_offer', '=', sealed);
    if (!(await offered.set({ sealed_totp_offer: null }).executeTakeFirstOrThrow()).numUpdatedRows)
      throw sessionEnded();
    await db.updateTable('operators').set(factor).where('id', '=', operator.id).execute();
    await signOutOperator(db, operator.id, {
      keptSessionId: session.id,
      mayBeCompromised: Boolean(operator.sealedTotpKey),
    });
    if (operator.sealedTotpKey) event.message = 'replaced their second factor';
  },
});

export function checkRemovable(operator: Operator, isRequired: unknown): void {
  if (!operator.sealedTotpKey) throw new Failure('conflict', 'you have no second factor');
  if (isRequired)
    throw new Failure(
      'second_factor_required',
      'every operator must have a second factor, so you can only replace yours',
    );
}

export const removeSecondFactor = defineOperation({
  ...own,
  name: 'removeSecondFactor',
  summary: 'removed their second factor',
  event: 'operator.remove_second_factor',
  kind: 'change',
  body: codes,
  async prepare(context, { body }) {
    const { operator } = await signedInOf(context);
    return { operator, consumeCode: await checkCode(context.store, operator, typed(body, 'code')) };
  },
  async run({ db }, _, { operator, consumeCode }) {
    await consumeCode(db);
    checkRemovable(operator, (await operatorPolicy.read(db)).require_second_factor);
    await db.updateTable('operators').set(NO_FACTOR).where('id', '=', operator.id).execute();
  },
});
