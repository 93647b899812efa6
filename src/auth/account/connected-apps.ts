import type { JsonObject } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import { type Page, pageQuery, readPage } from '../../management/paging.js';
import { type Client, readClient } from '../../modules/clients/clients.js';
import { type Consent, type ConsentOwner, consentsOfUser, findConsents } from '../../modules/consents/consents.js';
import type { Db } from '../../platform/database/index.js';

// A user's consents at one resource, grouped by client. A client has one consent for each redirect URI and
// organization, but the user sees a single app.

export interface ConnectedApp {
  client: Client;
  consents: Consent[];
}

export async function listConnectedApps(db: Db, holder: ConsentOwner, query: JsonObject): Promise<Page<ConnectedApp>> {
  const allowed = db.selectFrom('consents').select('client_id').where(consentsOfUser(holder));
  const clients = db.selectFrom('clients').selectAll().where('id', 'in', allowed);
  const page = await readPage(clients, parse(pageQuery, query), readClient, 'newest');
  const clientIds = page.items.map(({ id }) => id);
  const consents = await findConsents(db, holder, clientIds);
  const items = page.items.map((client) => ({
    client,
    consents: consents.filter(({ clientId }) => clientId === client.id),
  }));
  return { ...page, items };
}

/** Deleting the consents also deletes their grants, which revokes the tokens. Returns whether any consent existed. */
export async function disconnectApp(db: Db, holder: ConsentOwner, clientId: string): Promise<boolean> {
  const ending = db.deleteFrom('consents').where(consentsOfUser(holder, [clientId]));
  return (await ending.executeTakeFirstOrThrow()).numDeletedRows > 0n;
}
