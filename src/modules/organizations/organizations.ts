import { z } from 'zod';
import type { OperationEvent } from '../../core/event-types.js';
import { foreignId, scalarText, text } from '../../core/fields.js';
import { found, type JsonObject, newId, shortened } from '../../core/index.js';
import { field } from '../../management/field-info.js';
import { fromRow, newRow, type StoredObject } from '../../management/rows.js';
import { disabledField } from '../../management/shapes.js';
import { type Db, finder, type Tables } from '../../platform/database/index.js';
import type { RecordChange } from '../../platform/events/activity.js';
import { clientPolicyField } from '../clients/policy-entries.js';

export const organizationSchema = z.strictObject({
  display_name: field(text(200), 'Name', { flag: '--name', placeholder: 'Acme' }),
  external_id: field(foreignId.optional(), 'External ID', {
    control: 'code',
    placeholder: 'acme',
    help: 'Your own ID for it. Tokens carry it as external_oid.',
  }),
  metadata: field(z.record(text(255), scalarText(2000)).default({}), 'Notes of your own', {
    sides: [
      ['Key', 'plan'],
      ['Value', 'enterprise'],
    ],
  }),
  client_policy: clientPolicyField,
  disabled: disabledField,
});

type OrganizationFields = Pick<z.output<typeof organizationSchema>, 'display_name' | 'metadata' | 'client_policy'>;
export interface Organization extends StoredObject<OrganizationFields> {
  /** The customer's own id for the organization. */
  externalId: string | undefined;
}

export function organizationInput({ fields, externalId, disabled }: Organization): JsonObject {
  return { ...fields, external_id: externalId, disabled };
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

/** Finds an organization by Postern's id, or else by its external id. */
export async function resolveOrganization(db: Db, id: string): Promise<Organization> {
  return (await findOrganization(db, id)) ?? found(await findOrganization(db, id, 'external_id'), 'organization', id);
}

/** Frees the external id, so that another organization can take it. */
export async function releaseExternalId(trx: Db, id: string): Promise<void> {
  await trx.updateTable('organizations').set({ external_id: null }).where('id', '=', id).execute();
}

/** Finds the organization with this external id, and creates the organization if there is none. */
export async function ensureOrganization(
  db: Db,
  record: RecordChange,
  externalId: string,
  name = externalId,
): Promise<Organization> {
  const known = await findOrganization(db, externalId, 'external_id');
  if (known) return known;
  const [id, fields] = [newId('org'), { display_name: shortened(name.trim(), 197), metadata: {} }];
  await db
    .insertInto('organizations')
    .values({ ...newRow(id, fields), external_id: externalId })
    .onConflict((conflict) => conflict.column('external_id').doNothing())
    .execute();
  const organization = await getOrganization(db, externalId, 'external_id');
  const event = { type: 'organization.create' as OperationEvent, message: 'made at a sign-in', objectId: id };
  // It is not kept among the management changes, so that users cannot push those out.
  if (organization.id === id) record({ organizationId: id }, event, 'known');
  return organization;
}
