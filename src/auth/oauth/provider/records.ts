import { type Adapter, type AdapterFactory, type AdapterPayload, errors } from 'oidc-provider';
import { type Db, finder, prepared, type Store, type Tables } from '../../../platform/database/index.js';
import type { Keyring } from '../../../platform/keyring.js';

// The rows that oidc-provider writes. An authorization has one row: first its interaction, and then its code.

/** How long a code is stored, so that a replay can revoke the tokens that were issued for the code. */
const CODE_RETENTION = 86_400_000;

type Row = Omit<Tables['provider_records'], 'grant_id'>;

const findRow = finder('provider_records', 'id', (row) => row);
const insertRow = prepared((db, row: Row) =>
  db
    .insertInto('provider_records')
    .values(row)
    .onConflict((conflict) => conflict.column('id').doNothing()),
);
const replaceRow = prepared((db, { from, ...row }: Row & { from: string }) =>
  db.updateTable('provider_records').set(row).where('id', '=', from),
);
const linkGrant = prepared((db, { id, grant_id, now }: { id: string; grant_id: string; now: number }) =>
  db.updateTable('provider_records').set({ grant_id }).where('id', '=', id).where('expire_time', '>', now),
);

/** Returns false if there already is a row with this id. */
export async function insertRecord(db: Db, row: Row): Promise<boolean> {
  return (await insertRow(db, row)).numAffectedRows === 1n;
}

/** Replaces oidc-provider's random code. The code is derived, so it can be sent again without being stored. */
export const codeOf = (keyring: Keyring, grantId: string): string => keyring.hash('authorization code', grantId);

/** A row's key is an HMAC, so the row is useless at another issuer or in a stolen database. */
function keyOf(keyring: Keyring, issuerKey: string, model: 'interaction' | 'code', id: string): string {
  return keyring.hash(model, `${issuerKey}\0${id}`);
}

/** `jti` is the code itself, and `returnTo` holds the public URL, which may change. */
const serialize = (payload: AdapterPayload): string =>
  JSON.stringify({ ...payload, jti: undefined, returnTo: undefined });

/** Records that the user has signed in and consented. Returns false if the interaction has expired or has its code. */
export async function finishInteraction(
  { db, keyring }: Store,
  { issuerKey, interactionId }: Record<'issuerKey' | 'interactionId', string>,
  grant_id: string,
): Promise<boolean> {
  const id = keyOf(keyring, issuerKey, 'interaction', interactionId);
  return (await linkGrant(db, { id, grant_id, now: Date.now() })).numAffectedRows === 1n;
}

export async function deleteInteraction(
  { db, keyring }: Store,
  issuerKey: string,
  interactionId: string,
): Promise<void> {
  await db
    .deleteFrom('provider_records')
    .where('id', '=', keyOf(keyring, issuerKey, 'interaction', interactionId))
    .execute();
}

const nothing = async (): Promise<undefined> => undefined;

/** For the models that have no rows, such as sessions. */
const STORES_NOTHING: Adapter = {
  find: nothing,
  findByUid: nothing,
  findByUserCode: nothing,
  upsert: nothing,
  consume: nothing,
  destroy: nothing,
  revokeByGrantId: nothing,
};

export function createAdapter({ db, keyring }: Store, issuerKey: string): AdapterFactory {
  const adapters: Record<string, Partial<Adapter>> = {
    Interaction: {
      async upsert(id, payload, seconds = 0) {
        const expire_time = Math.ceil(Date.now() + seconds * 1000);
        await insertRecord(db, {
          id: keyOf(keyring, issuerKey, 'interaction', id),
          payload: serialize(payload),
          expire_time,
        });
      },
      async find(id) {
        const row = await findRow(db, keyOf(keyring, issuerKey, 'interaction', id));
        // oidc-provider needs an account. Postern keeps no sessions, so each grant counts as an account of its own.
        const result = row?.grant_id && { login: { accountId: row.grant_id }, consent: { grantId: row.grant_id } };
        return row && Object.assign(JSON.parse(row.payload), { jti: id }, result && { result });
      },
    },

    AuthorizationCode: {
      // One conditional write turns the interaction into the code, so an interaction gives only one code.
      async upsert(_id, payload) {
        const { numAffectedRows } = await replaceRow(db, {
          from: keyOf(keyring, issuerKey, 'interaction', payload.sessionUid ?? ''),
          id: keyOf(keyring, issuerKey, 'code', codeOf(keyring, payload.grantId ?? '')),
          payload: serialize(payload),
          expire_time: Date.now() + CODE_RETENTION,
        });
        if (!numAffectedRows) throw new errors.SessionNotFound('already resumed');
      },
      async find(code) {
        const row = await findRow(db, keyOf(keyring, issuerKey, 'code', code));
        return row && Object.assign(JSON.parse(row.payload), { jti: code });
      },
    },
  };
  return (model) => ({ ...STORES_NOTHING, ...adapters[model] });
}
