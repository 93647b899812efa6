import { newId } from '../../core/index.js';
import { newRow } from '../../management/rows.js';
import type { Db } from '../../platform/database/index.js';
import type { Resource, ResourceFields } from '../resources/resources.js';
import { type Client, type ClientFields, readClient } from './clients.js';
import { EMBED_CALLBACK } from './redirect-uris.js';

// The built-in client that embed.js uses. A resource has this client while its embed_origins list is not empty.

const FIELDS: ClientFields = {
  name: 'Embedded in a host page',
  scopes: [],
  redirect_uris: [EMBED_CALLBACK],
  public: true,
  skip_consent: true,
};

export async function findEmbeddedClient(db: Db, resourceId: string): Promise<Client | undefined> {
  const query = db
    .selectFrom('clients')
    .selectAll()
    .where('kind', '=', 'embedded')
    .where('resource_id', '=', resourceId);
  const row = await query.executeTakeFirst();
  return row && readClient(row);
}

/** Removing an origin revokes every embedded grant, because a grant does not record which origin obtained it. */
export async function syncEmbeddedClient(trx: Db, { id, fields }: Resource, before?: ResourceFields): Promise<void> {
  const origins = fields.gateway?.embed_origins ?? [];
  const client = await findEmbeddedClient(trx, id);
  if (!client) {
    const row = { ...newRow(newId('emb'), FIELDS), kind: 'embedded', resource_id: id };
    if (origins.length) await trx.insertInto('clients').values(row).execute();
  } else if (!origins.length) {
    await trx.deleteFrom('clients').where('id', '=', client.id).execute();
  } else if (before?.gateway?.embed_origins.some((origin) => !origins.includes(origin))) {
    await trx.deleteFrom('consents').where('client_id', '=', client.id).execute();
    await trx.deleteFrom('flows').where('client_id', '=', client.id).execute();
  }
}
