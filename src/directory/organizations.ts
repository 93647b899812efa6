import { newId } from '../store/random.js';
import type { Db, Tables } from '../store/tables.js';
import { found, fromRow, type Noun, newRow } from './nouns.js';

export interface OrganizationFields {
  display_name: string;
}
export interface Organization extends Noun<OrganizationFields> {
  externalId: string | undefined;
}

function read(row: Tables['organizations']): Organization {
  return { ...fromRow<OrganizationFields>(row), externalId: row.external_id ?? undefined };
}

export async function findOrganization(db: Db, id: string): Promise<Organization | undefined> {
  const row = await db.selectFrom('organizations').selectAll().where('id', '=', id).executeTakeFirst();
  return row && read(row);
}

/** By our id, or else by the customer's. */
export async function resolveOrganization(db: Db, id: string): Promise<Organization> {
  const byExternalId = db.selectFrom('organizations').selectAll().where('external_id', '=', id);
  return (await findOrganization(db, id)) ?? read(found(await byExternalId.executeTakeFirst(), 'organization', id));
}

/** The organization with the customer's id `externalId`, made now if it is unknown. */
export async function ensureOrganization(db: Db, externalId: string, name = externalId): Promise<Organization> {
  await db
    .insertInto('organizations')
    .values({ ...newRow(newId('org'), { display_name: name }), external_id: externalId })
    .onConflict((conflict) => conflict.column('external_id').doNothing())
    .execute();
  return read(
    await db.selectFrom('organizations').selectAll().where('external_id', '=', externalId).executeTakeFirstOrThrow(),
  );
}
