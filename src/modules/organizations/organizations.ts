import { z } from 'zod';
import { Failure } from '../../core/failure.js';
import { chosenId, flag, foreignId, parse, scalarText, text } from '../../core/fields.js';
import { newId } from '../../core/ids.js';
import { excerpt, shortened } from '../../core/text.js';
import { type Actor, checkAdminFields, needsAdmin } from '../../management/actor.js';
import { consentsOf } from '../../management/dependents.js';
import { type Page, readPage } from '../../management/paging.js';
import { changedRow, found, freeId, fromRow, newRow, remove, type StoredObject } from '../../management/rows.js';
import { matching, searchQuery } from '../../management/search.js';
import { exclusively } from '../../platform/database/facts.js';
import { finder } from '../../platform/database/prepared.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import { audienceOfClient, resourcesAmong } from '../clients/audience.js';
import type { ClientFields } from '../clients/clients.js';
import { clientPolicySchema } from '../clients/policy-entries.js';

/** Far fewer than either database takes as the parameters of one query. */
const AUDIENCES_AT_ONCE = 1000;

export const organizationSchema = z.strictObject({
  display_name: text(200),
  external_id: foreignId.optional(),
  metadata: z.record(text(255), scalarText(2000)).default({}),
  client_policy: clientPolicySchema.optional(),
  disabled: flag.default(false),
});
export const newOrganizationSchema = organizationSchema.extend({ id: chosenId.optional() });
export const organizationQuery = searchQuery.extend({ external_id: z.string().optional() });

type OrganizationFields = Pick<z.output<typeof organizationSchema>, 'display_name' | 'metadata' | 'client_policy'>;
export interface Organization extends StoredObject<OrganizationFields> {
  /** The customer's own id for it. */
  externalId: string | undefined;
}

export function readOrganization(row: Tables['organizations']): Organization {
  return Object.assign(fromRow<OrganizationFields>(row), { externalId: row.external_id ?? undefined });
}

const FINDERS = {
  id: finder('organizations', 'id', readOrganization),
  external_id: finder('organizations', 'external_id', readOrganization),
};

export function findOrganization(
  db: Db,
  value: string,
  by: keyof typeof FINDERS = 'id',
): Promise<Organization | undefined> {
  return FINDERS[by](db, value);
}

export async function getOrganization(db: Db, value: string, by: 'id' | 'external_id' = 'id'): Promise<Organization> {
  return found(await findOrganization(db, value, by), 'organization', value, by);
}

/** By our id, or else by the customer's. */
export async function resolveOrganization(db: Db, id: string): Promise<Organization> {
  return found(await findByEitherId(db, id), 'organization', id);
}

export async function findByEitherId(db: Db, id: string): Promise<Organization | undefined> {
  return (await findOrganization(db, id, 'id')) ?? findOrganization(db, id, 'external_id');
}

export function listOrganizations(db: Db, input: JsonObject): Promise<Page<Organization>> {
  const { external_id, ...page } = parse(organizationQuery, input);
  const all = matching(db.selectFrom('organizations').selectAll(), page.search, 'external_id');
  return readPage(external_id ? all.where('external_id', '=', external_id) : all, page, readOrganization);
}

async function checkExternalId(trx: Db, id: string, externalId: string | undefined): Promise<void> {
  const owner = externalId && (await findOrganization(trx, externalId, 'external_id'));
  if (!owner || owner.id === id) return;
  throw new Failure('conflict', `external_id ${excerpt(externalId)} already belongs to the organization ${owner.id}`);
}

export function createOrganization(db: Db, actor: Actor, input: JsonObject): Promise<Organization> {
  checkAdminFields(actor, input);
  const { id: chosen, external_id, disabled, ...fields } = parse(newOrganizationSchema, input);
  return exclusively(db, async (trx) => {
    const id = await freeId(trx, 'organizations', 'org', chosen);
    await checkExternalId(trx, id, external_id);
    const row = { ...newRow(id, fields, disabled), external_id: external_id ?? null };
    await trx.insertInto('organizations').values(row).execute();
    return readOrganization(row);
  });
}

/** What the organization has that only an admin can give it, in words. */
async function adminGivenAccess(trx: Db, base: string, id: string): Promise<string | undefined> {
  const connections = trx.selectFrom('connections').select('id').where('organization_id', '=', id);
  if (await connections.limit(1).executeTakeFirst()) return 'a connection';
  const clients = await trx.selectFrom('clients').selectAll().where('organization_id', '=', id).execute();
  const audiences = [...new Set(clients.flatMap((row) => audienceOfClient(fromRow<ClientFields>(row))))];
  for (let start = 0; start < audiences.length; start += AUDIENCES_AT_ONCE) {
    const [resource] = await resourcesAmong(trx, base, audiences.slice(start, start + AUDIENCES_AT_ONCE));
    if (resource) return `a client with the resource ${resource.id} in its audience`;
  }
  return undefined;
}

/**
 * MCP servers know a customer by the external id in its tokens. Whoever can change that id, or free it by deleting
 * the organization, can have one customer taken for another.
 */
async function checkMayReassign(trx: Db, base: string, actor: Actor, id: string, change: string): Promise<void> {
  const access = actor.isAdmin ? undefined : await adminGivenAccess(trx, base, id);
  if (access) throw needsAdmin(`this organization has ${access}, so ${change}`);
}

export function updateOrganization(
  db: Db,
  base: string,
  actor: Actor,
  id: string,
  patch: JsonObject,
): Promise<Organization> {
  return exclusively(db, async (trx) => {
    const current = await getOrganization(trx, id);
    const merged = { ...current.fields, external_id: current.externalId, disabled: current.disabled, ...patch };
    const { external_id, disabled, ...fields } = parse(organizationSchema, merged);
    if (external_id !== current.externalId) {
      await checkMayReassign(trx, base, actor, id, 'its external_id can be changed');
      // Sign-ins find their organization by this id, so another customer's users could be sent into this one.
      if (!actor.isAdmin && (await consentsOf(trx, 'organization_id', id)) > 0)
        throw needsAdmin('users have signed in to this organization, so its external_id can be changed');
    }
    await checkExternalId(trx, id, external_id);
    const row = { ...changedRow(fields, disabled), external_id: external_id ?? null };
    await trx.updateTable('organizations').set(row).where('id', '=', id).execute();
    return getOrganization(trx, id);
  });
}

/** Lets another organization take its external id. The same transaction must then update this one. */
export async function releaseExternalId(trx: Db, id: string): Promise<void> {
  await trx.updateTable('organizations').set({ external_id: null }).where('id', '=', id).execute();
}

/** Its clients, domains and connections go with it, and the grants that its users made within it. */
export function deleteOrganization(db: Db, base: string, actor: Actor, id: string): Promise<void> {
  return exclusively(db, async (trx) => {
    await checkMayReassign(trx, base, actor, id, 'it can be deleted');
    await remove(trx, 'organizations', 'organization', id);
  });
}

/** The organization with the customer's id `externalId`, made now if it is unknown. */
export async function ensureOrganization(db: Db, externalId: string, name = externalId): Promise<Organization> {
  const fields: OrganizationFields = { display_name: shortened(name.trim(), 197), metadata: {} };
  await db
    .insertInto('organizations')
    .values({ ...newRow(newId('org'), fields), external_id: externalId })
    .onConflict((conflict) => conflict.column('external_id').doNothing())
    .execute();
  return getOrganization(db, externalId, 'external_id');
}
