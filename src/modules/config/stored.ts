import type { Db } from '../../platform/database/tables.js';
import { type Client, readClient } from '../clients/clients.js';
import type { Secret } from '../clients/secrets.js';
import { type Connection, readConnection } from '../connections/connections.js';
import type { Domain } from '../domains/domains.js';
import { type Organization, readOrganization } from '../organizations/organizations.js';
import { type Resource, readResource } from '../resources/resources.js';
import type { Section } from './format.js';

export interface Objects {
  organizations: Organization & { domains: Domain[] };
  connections: Connection;
  resources: Resource;
  clients: Client & { secrets: Secret[] };
}

/** All that a file can describe, by id, and in the order of the ids. */
export type Stored = { [Each in Section]: Map<string, Objects[Each]> };

const byId = <T extends { id: string }>(objects: T[]): Map<string, T> =>
  new Map(objects.sort((a, b) => (a.id < b.id ? -1 : 1)).map((object) => [object.id, object]));

export async function readStored(trx: Db): Promise<Stored> {
  const organizationRows = await trx.selectFrom('organizations').selectAll().execute();
  const organizations = byId<Objects['organizations']>(
    organizationRows.map((row) => ({ ...readOrganization(row), domains: [] })),
  );
  for (const domain of await trx.selectFrom('domains').selectAll().orderBy('id').execute())
    organizations.get(domain.organization_id)?.domains.push(domain);

  // Never a credential, nor a client that registered itself or is built in.
  const managed = trx.selectFrom('clients').where('kind', 'in', ['organization', 'resource']);
  const clientRows = await managed.selectAll().execute();
  const clients = byId<Objects['clients']>(clientRows.map((row) => ({ ...readClient(row), secrets: [] })));
  const secrets = trx.selectFrom('client_secrets').selectAll().where('client_id', 'in', managed.select('id'));
  // Use is no change.
  for (const secret of await secrets.orderBy('id').execute())
    clients.get(secret.client_id)?.secrets.push({ ...secret, last_used_time: null });

  return {
    organizations,
    connections: byId((await trx.selectFrom('connections').selectAll().execute()).map(readConnection)),
    resources: byId((await trx.selectFrom('resources').selectAll().execute()).map(readResource)),
    clients,
  };
}

/** As it all was at one moment. */
export function snapshot(db: Db): Promise<Stored> {
  return db.transaction().setIsolationLevel('repeatable read').execute(readStored);
}
