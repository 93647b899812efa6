import type { Store } from '../../platform/database/index.js';
import { sameSecret } from '../../platform/keyring.js';
import { findOperator } from './operators.js';

// Keeps a form that was submitted after its session had ended, until the operator has signed in again.

export const DRAFT_LIFETIME = 3_600_000;
/** For each operator. */
const MAX_DRAFTS = 5;

/** A draft is shown only to its operator, in the browser that submitted it, and at the same URL. */
export interface DraftKey {
  operatorId: string;
  browser: string;
  url: string;
}

const idOf = ({ keyring }: Store, { operatorId, browser, url }: DraftKey): string =>
  keyring.hash('operator draft', JSON.stringify([operatorId, browser, url]));

const sealLabel = (id: string): string => `operator_drafts ${id}`;

/** Each form carries this token. It permits only saving a draft, so strangers can store nothing. */
export const draftTokenOf = ({ keyring }: Store, operatorId: string): string =>
  `${operatorId}.${keyring.hash('operator draft token', operatorId)}`;

/** The id of the enabled operator whose token this is. */
export async function ownerOfDraftToken(store: Store, token: string): Promise<string | undefined> {
  const [id = ''] = token.split('.');
  const isValid = sameSecret(token, draftTokenOf(store, id)) && (await findOperator(store.db, id))?.disabled === false;
  return isValid ? id : undefined;
}

export async function saveDraft(store: Store, key: DraftKey, form: string): Promise<void> {
  const [{ db, keyring }, { operatorId }, id] = [store, key, idOf(store, key)];
  const draft = { sealed_form: await keyring.seal(sealLabel(id), form), expire_time: Date.now() + DRAFT_LIFETIME };
  await db
    .insertInto('operator_drafts')
    .values({ id, operator_id: operatorId, ...draft })
    .onConflict((conflict) => conflict.column('id').doUpdateSet(draft))
    .execute();
  const own = db.selectFrom('operator_drafts').select('id').where('operator_id', '=', operatorId);
  const newest = own.orderBy('expire_time', 'desc').limit(MAX_DRAFTS);
  await db.deleteFrom('operator_drafts').where('operator_id', '=', operatorId).where('id', 'not in', newest).execute();
}

/** Returns the draft, and deletes it. */
export async function takeDraft(store: Store, key: DraftKey): Promise<string | undefined> {
  const id = idOf(store, key);
  const row = await store.db.deleteFrom('operator_drafts').where('id', '=', id).returningAll().executeTakeFirst();
  return row && row.expire_time > Date.now() ? store.keyring.unseal(sealLabel(id), row.sealed_form) : undefined;
}
