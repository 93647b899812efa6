import { found, newOrderedId, newSecret } from '../../core/index.js';
import { changedRow, newRow } from '../../management/rows.js';
import { type Db, inserter, type Store } from '../../platform/database/index.js';
import { sameSecret } from '../../platform/keyring.js';
import { type Client, type ClientFields, readClient } from './clients.js';
import { newClientSecret, storeSecret } from './secrets.js';

export interface Registration {
  client: Client;
  /** RFC 7592: lets the client read, change and delete its own registration. */
  registrationToken: string;
  plainSecret?: string;
}

export function usesSecret({ token_endpoint_auth_method: method }: ClientFields): boolean {
  return method !== 'none' && method !== 'private_key_jwt';
}

const insertClient = inserter('clients');

/** Without a resource, the client belongs to the root issuer. */
export async function registerClient(
  store: Store,
  resourceId: string | undefined,
  fields: ClientFields,
): Promise<Registration> {
  const registrationToken = newSecret('postern_reg_');
  const plainSecret = usesSecret(fields) ? newClientSecret() : undefined;
  const row = Object.assign(newRow(newOrderedId('dcr'), fields), {
    kind: 'self_registered',
    resource_id: resourceId ?? null,
    organization_id: null,
    registration_token_hash: store.keyring.hash('registration token', registrationToken),
    authorized_time: null,
    created_by: null,
  });
  if (!plainSecret) await insertClient(store.db, row);
  else {
    await store.db.transaction().execute(async (db) => {
      await insertClient(db, row);
      await storeSecret({ ...store, db }, row.id, plainSecret);
    });
  }
  return { client: readClient(row), registrationToken, plainSecret };
}

export async function findRegistration(
  { db, keyring }: Store,
  clientId: string,
  registrationToken: string,
): Promise<Registration | undefined> {
  const row = await db.selectFrom('clients').selectAll().where('id', '=', clientId).executeTakeFirst();
  const hash = keyring.hash('registration token', registrationToken);
  return row && sameSecret(row.registration_token_hash ?? '', hash)
    ? { client: readClient(row), registrationToken }
    : undefined;
}

export async function replaceRegistration(db: Db, clientId: string, fields: ClientFields): Promise<Client> {
  // Only the operator decides whether the client is disabled.
  const { disabled: _, ...changes } = changedRow(fields, false);
  const row = await db.updateTable('clients').set(changes).where('id', '=', clientId).returningAll().executeTakeFirst();
  return readClient(found(row, 'client', clientId));
}
