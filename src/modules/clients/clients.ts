import type { JWK } from 'jose';
import { type RawBuilder, sql } from 'kysely';
import { z } from 'zod';
import { parse, text } from '../../core/fields.js';
import { countOf, type Page, readPage } from '../../management/paging.js';
import { found, fromRow, type StoredObject } from '../../management/rows.js';
import { matching, searchQuery } from '../../management/search.js';
import { finder } from '../../platform/database/prepared.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import { getOrganization } from '../organizations/organizations.js';
import { getResource } from '../resources/resources.js';

const MOST_SORTED = 5000;

export const KINDS = [
  'credential',
  'organization',
  'resource',
  'self_registered',
  'metadata_document',
  'embedded',
] as const;

/** What a client is decides what it may do; nothing in its fields or tokens changes that. */
type ClientKind = (typeof KINDS)[number];

export type AuthMethod = 'none' | 'client_secret_basic' | 'client_secret_post' | 'private_key_jwt';

export interface ClientFields {
  name?: string;
  description?: string;
  scopes: string[];
  /** Of a credential: the one bridge that its postern:bridge reaches. */
  connection_id?: string;
  audience?: string[];
  custom_claims?: { key: string; value: string }[];
  expiry?: number;
  /** A client that has these signs users in. Any other is a machine client. */
  redirect_uris?: string[];
  public?: boolean;
  skip_consent?: boolean;
  jwks?: { keys: JWK[] };
  jwks_uri?: string;
  /** What an admin gave it: the ids of the resources in its `audience`, and its `jwks_uri`. */
  vouched?: string[];
  /** The method that a self-registered client chose. */
  token_endpoint_auth_method?: AuthMethod;
  /** What a self-registered client says of itself. It is given back to it, and believed by nobody. */
  about?: Record<string, string | string[]>;
  /** Of a metadata document: when this copy was taken, and until when it is fresh. */
  copy?: { time: number; expireTime: number; isPinned: boolean };
}

export interface Client extends StoredObject<ClientFields> {
  kind: ClientKind;
  resourceId: string | undefined;
  organizationId: string | undefined;
}

/** Which clients a route can reach. Any other is as good as unknown there. */
export interface ClientShelf {
  kinds: ClientKind[];
  organization_id?: string;
  resource_id?: string;
}

export const clientQuery = searchQuery.extend({
  kind: z.enum(KINDS).exclude(['credential']).optional(),
  organization_id: text(128).optional(),
  resource_id: text(128).optional(),
  used_at: text(128).optional(),
});

export function isPublic(fields: ClientFields): boolean {
  return fields.public === true || fields.token_endpoint_auth_method === 'none';
}

/** Anyone can make such a client, and all that is known of it is its own word. */
export function isDynamicClient({ kind }: Pick<Client, 'kind'>): boolean {
  return kind === 'self_registered' || kind === 'metadata_document';
}

export function hasKeys(fields: Pick<ClientFields, 'jwks' | 'jwks_uri'>): boolean {
  return fields.jwks !== undefined || fields.jwks_uri !== undefined;
}

export function readClient(row: Tables['clients']): Client {
  return Object.assign(fromRow<ClientFields>(row), {
    kind: row.kind as ClientKind,
    resourceId: row.resource_id ?? undefined,
    organizationId: row.organization_id ?? undefined,
  });
}

export const findClient = finder('clients', 'id', readClient);

async function checkOwners(db: Db, { organization_id, resource_id }: ClientShelf): Promise<void> {
  if (organization_id !== undefined) await getOrganization(db, organization_id);
  if (resource_id !== undefined) await getResource(db, resource_id);
}

export async function getClient(db: Db, shelf: ClientShelf, id: string): Promise<Client> {
  await checkOwners(db, shelf);
  const client = await findClient(db, id);
  const isThere =
    client &&
    shelf.kinds.includes(client.kind) &&
    (shelf.organization_id ?? client.organizationId) === client.organizationId &&
    (shelf.resource_id ?? client.resourceId) === client.resourceId;
  return found(isThere ? client : undefined, shelf.kinds[0] === 'credential' ? 'credential' : 'client', id);
}

/** A resource's own clients, and those of no resource that a user has allowed there. */
async function usedAt(db: Db, resourceId: string): Promise<RawBuilder<boolean>> {
  const isAllowed = sql<boolean>`exists (select 1 from consents where client_id = guest.id and consents.resource_id || '' = ${resourceId})`;
  const guests = db
    .selectFrom('clients as guest')
    .select('guest.id')
    .where('guest.resource_id', 'is', null)
    .where('guest.organization_id', 'is', null)
    .where(isAllowed);
  if (!(await guests.limit(1).executeTakeFirst())) return sql`resource_id = ${resourceId}`;
  // No index has both kinds in order. A few are sorted; for many it is quicker to go through all clients in order.
  const own = await countOf(db.selectFrom('clients').where('resource_id', '=', resourceId), MOST_SORTED);
  return sql`(${own < MOST_SORTED ? sql`resource_id` : sql`resource_id || ''`} = ${resourceId} or id in ${guests})`;
}

export async function listClients(db: Db, shelf: ClientShelf, input: JsonObject): Promise<Page<Client>> {
  const { organization_id, resource_id, kind, used_at, ...page } = parse(clientQuery, input);
  const kinds = shelf.kinds.filter((each) => each === (kind ?? each));
  const hasOwner = used_at ?? organization_id ?? resource_id ?? shelf.organization_id ?? shelf.resource_id;
  // The index on kind has one kind's clients in order, and is of no use otherwise. The `||` keeps the planner off it.
  const column = kinds.length === 1 && !hasOwner ? sql`kind` : sql`kind || ''`;
  let query = matching(db.selectFrom('clients').selectAll(), page.search).where(
    column,
    'in',
    kinds.length ? kinds : [''],
  );
  if (used_at) query = query.where(await usedAt(db, used_at));
  for (const owners of [shelf, { ...shelf, organization_id, resource_id }]) {
    await checkOwners(db, owners);
    if (owners.organization_id) query = query.where('organization_id', '=', owners.organization_id);
    if (owners.resource_id) query = query.where('resource_id', '=', owners.resource_id);
  }
  return readPage(query, page, readClient);
}
