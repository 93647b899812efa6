import { management, path, type Request } from '../../sdk/management.js';
import type { Client, Connection, Resource } from '../../sdk/types.js';
import type { Finding } from './findings.js';

/** Reads the objects that are registered in Postern, for comparison with what an MCP server serves. */
export interface ServerSetup {
  /** Postern's public origin. */
  base: string;
  resource(id: string): Promise<Resource | undefined>;
  /** Finds a resource by its URI or an alias, with or without a trailing slash. */
  resourceAt(uri: string): Promise<Resource | undefined>;
  connections(): AsyncIterable<Connection>;
  hasUsers(connectionId: string): Promise<boolean>;
  hasDomains(organizationId: string): Promise<boolean>;
  /** The resource's clients that the operator created. */
  clients(resourceId: string): AsyncIterable<Client>;
  /** Has Postern call the upstream of the resource's gateway. */
  checkUpstream(resourceId: string): Promise<Finding>;
}

export function setupOf(base: string, request: Request): ServerSetup {
  const { resources, connections, clients, users, organizations } = management(request);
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
    checkUpstream: async (id) =>
      (await request<{ check: Finding }>('GET', path`/resources/${id}/upstream_check`)).check,
  };
}
