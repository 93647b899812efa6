import { type Adapter, type AdapterPayload, errors } from 'oidc-provider';
import { Failure } from '../../../core/index.js';
import { ANONYMOUS_ASSERTION, DYNAMIC_KINDS } from '../../../platform/database/anonymous-rows.js';
import { finder, prepared, type Store, type Tables } from '../../../platform/database/index.js';
import type { Keyring } from '../../../platform/keyring.js';
import { findGrant, revokeGrant } from '../../tokens/grants.js';

// How long a used code is stored, so that a replay can revoke the tokens that were issued for the code.
const USED_CODE_RETENTION = 86_400_000;
const MAX_ASSERTION_LIFETIME = 87_000;

type Row = Tables['provider_records'];

const findRow = finder('provider_records', 'id', (row) => row);
const insertRow = prepared((db, row: Omit<Row, 'consume_time'>) =>
  db
    .insertInto('provider_records')
    .values(row)
    .onConflict((conflict) => conflict.column('id').doNothing()),
);
const savePayload = prepared((db, { id, payload }: Pick<Row, 'id' | 'payload'>) =>
  db.updateTable('provider_records').set({ payload }).where('id', '=', id),
);
const consumeRow = prepared((db, { id, ...times }: Omit<Row, 'payload'>) =>
  db.updateTable('provider_records').set(times).where('id', '=', id).where('consume_time', 'is', null),
);
const deleteRow = prepared((db, { id }: Pick<Row, 'id'>) => db.deleteFrom('provider_records').where('id', '=', id));

/** Replaces oidc-provider's random code. The code is derived, so it can be sent again without being stored. */
export const codeOf = (keyring: Keyring, grantId: string): string => keyring.hash('authorization code', grantId);

/**
 * The rows that oidc-provider writes: codes, interactions and used assertion ids. A row's key is an HMAC of its issuer,
 * model and id, so the row is useless at another issuer or in a stolen database.
 */
export function recordAdapters({ db, keyring }: Store, issuerKey: string): Record<string, Partial<Adapter>> {
  // One assertion may name two issuers, and still works only once.
  const keyOf = (model: string, id: string): string =>
    keyring.hash(model, model === 'assertion' ? id : `${issuerKey}\0${id}`);
  // `jti` is the code itself, and `returnTo` holds the public URL, which may change.
  const serialize = (payload: AdapterPayload): string =>
    JSON.stringify({ ...payload, jti: undefined, returnTo: undefined });

  async function insert(model: string, id: string, payload: AdapterPayload, seconds = 0): Promise<boolean> {
    const expire_time = Math.ceil(Date.now() + seconds * 1000);
    const row = { id: keyOf(model, id), payload: serialize(payload), expire_time };
    return (await insertRow(db, row)).numAffectedRows === 1n;
  }

  async function load(model: string, id: string): Promise<(AdapterPayload & { used: boolean }) | undefined> {
    const row = await findRow(db, keyOf(model, id));
    return row && Object.assign(JSON.parse(row.payload), { jti: id, used: row.consume_time !== null });
  }

  return {
    AuthorizationCode: {
      async upsert(_id, payload, seconds) {
        await insert('code', codeOf(keyring, payload.grantId ?? ''), payload, seconds);
      },
      async find(id) {
        const code = await load('code', id);
        // A used code stays findable past its expiry, so that `consume` sees the replay.
        const isRedeemed = code?.used && (await findGrant(db, code.grantId ?? ''))?.serial !== 0;
        return isRedeemed ? { ...code, exp: undefined } : code;
      },
      // `firstRefreshToken` lets only one of several parallel requests win. This check catches later requests.
      async consume(id) {
        const now = Date.now();
        const used = { id: keyOf('code', id), consume_time: now, expire_time: now + USED_CODE_RETENTION };
        if ((await consumeRow(db, used)).numAffectedRows === 1n) return;
        const grant = await findGrant(db, (await load('code', id))?.grantId ?? '');
        if (grant?.serial === 0) return;
        if (grant) await revokeGrant(db, grant.id);
        throw new Failure('code_reused', 'this code has been used; any tokens that it gave are revoked');
      },
    },

    Interaction: {
      find: (id) => load('interaction', id),
      async upsert(id, payload, seconds) {
        // Saving a result must never bring back an interaction that has been resumed.
        if (!payload.result) return void (await insert('interaction', id, payload, seconds));
        await savePayload(db, { id: keyOf('interaction', id), payload: serialize(payload) });
      },
      async destroy(id) {
        const { numAffectedRows } = await deleteRow(db, { id: keyOf('interaction', id) });
        if (!numAffectedRows) throw new errors.SessionNotFound('already resumed');
      },
    },

    ReplayDetection: {
      async upsert(id, payload, seconds = 0) {
        // The id is stored until the assertion expires, and the client chooses the expiry, so it needs a limit.
        if (seconds > MAX_ASSERTION_LIFETIME) throw new errors.InvalidClientAuth('the assertion lasts more than a day');
        const unapproved = db
          .selectFrom('clients')
          .select('id')
          .where('kind', 'in', DYNAMIC_KINDS)
          .where('authorized_time', 'is', null);
        const isAnonymous = await unapproved.where('id', '=', String(payload.iss)).executeTakeFirst();
        if (await insert('assertion', id, isAnonymous ? ANONYMOUS_ASSERTION : { kind: payload.kind }, seconds)) return;
        throw new errors.InvalidClientAuth('a client assertion works only once');
      },
    },
  };
}
