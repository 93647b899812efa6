import type { Management } from '../../sdk/management.js';
import type { Client, Connection, Resource } from '../../sdk/types.js';

/** What is registered at the Postern that the doctor compares with. */
export interface ServerSetup {
  /** Its public origin. */
  base: string;
  resource(id: string): Promise<Resource | undefined>;
  /** By its URI or an alias, with or without a trailing slash. */
  resourceAt(uri: string): Promise<Resource | undefined>;
  connections(): AsyncIterable<Connection>;
  hasUsers(connectionId: string): Promise<boolean>;
  hasDomains(organizationId: string): Promise<boolean>;
  /** Those that the operator made. */
  clients(resourceId: string): AsyncIterable<Client>;
}

export function setupOf(
  base: string,
  { resources, connections, clients, users, organizations }: Management,
): ServerSetup {
  return {
    base,
    resource: (id) =>
      resources
        .get(id)
        .catch((error: { status?: number }) => (error.status === 404 ? undefined : Promise.reject(error))),
    resourceAt: async (resource_uri) => (await resources.list({ resource_uri })).items[0],
    connections: () => connections.all(),
    hasUsers: async (connection_id) => (await users.list({ connection_id, page_size: 1 })).total_size > 0,
    hasDomains: async (id) => (await organizations.domains(id).list({ page_size: 1 })).total_size > 0,
    clients: (resource_id) => clients.all({ resource_id, kind: 'resource' }),
  };
}
