import { z } from 'zod';
import type { OperationEvent } from '../../core/event-types.js';
import { conflict, excerpt, msg } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import { isAdmin, needsAdmin } from '../../management/actor.js';
import { defineEntity } from '../../management/define-entity.js';
import type { Change } from '../../management/entity.js';
import { field } from '../../management/field-info.js';
import type { Context } from '../../management/operation.js';
import { countOf, countWhere } from '../../management/paging.js';
import { changedRow } from '../../management/rows.js';
import { idField, presentStored, storedShape } from '../../management/shapes.js';
import { deleteOrSchedule } from '../../platform/database/deletions.js';
import { policyEffects, policyWarnings } from '../clients/policy-entries.js';
import { organizationSection } from './config.js';
import {
  findOrganization,
  type Organization,
  organizationInput,
  organizationSchema,
  readOrganization,
  releaseExternalId,
} from './organizations.js';
import { checkMayReassign } from './reassignment.js';

const newOrganizationSchema = organizationSchema.extend({ id: idField });
const shape = z.looseObject({ ...organizationSchema.shape, ...storedShape });

/** Validates the fields, and checks that the actor may set them. */
async function validate(
  context: Context,
  { id, before, values }: Change<Organization>,
): Promise<z.output<typeof organizationSchema>> {
  const { id: _, ...fields } = parse(newOrganizationSchema, values);
  if (!before || fields.external_id === before.externalId || isAdmin(context.actor)) return fields;
  await checkMayReassign(context, id, 'its external_id can be changed');
  // Sign-ins find their organization by external id, so a change could put another customer's users in this organization.
  if (await countOf(context.db.selectFrom('consents').where('organization_id', '=', id), 1))
    throw needsAdmin('users have signed in to this organization, so its external_id can be changed');
  return fields;
}

export const organizations = defineEntity<Organization, z.output<typeof shape>>({
  name: 'organization',
  plural: 'organizations',
  idPrefix: 'org',
  description: 'Your customers, with their machine clients and their single sign-on.',
  deleteEffect: "its clients, domains and connections, and its users' grants in it, go with it",
  fields: organizationSchema,
  columns: { Name: 'display_name', 'External ID': 'external_id' },
  filters: { external_id: field(z.string().optional(), 'External ID') },
  searchColumn: { name: 'external_id', minPart: 1 },
  organizationColumn: 'id',
  config: organizationSection,

  shape,
  read: readOrganization,
  toInput: organizationInput,
  present: (object) => ({ id: object.id, ...object.fields, external_id: object.externalId, ...presentStored(object) }),
  nameOf: ({ fields }) => fields.display_name,
  relatedIds: ({ id }) => ({ organizationId: id }),
  warnings: (_, { fields }) => policyWarnings(fields.client_policy),

  keepsName: true,
  effects: (_, before, after) => policyEffects(before.fields.client_policy, after?.fields.client_policy),
  prepare: async (context, change) => void (await validate(context, change)),
  async toRow(context, change) {
    const { external_id, disabled, ...fields } = await validate(context, change);
    const owner = external_id && (await findOrganization(context.db, external_id, 'external_id'));
    if (owner && owner.id !== change.id)
      throw conflict('external_id', msg`already belongs to ${{ type: 'organization', id: owner.id }}`, {
        value: excerpt(external_id),
      });
    return { ...changedRow(fields, disabled), external_id: external_id ?? null };
  },

  prepareDelete: (context, id) => checkMayReassign(context, id, 'it can be deleted'),
  async beforeDelete(context, { id }) {
    await checkMayReassign(context, id, 'it can be deleted');
    // Its connections go with it. Their own events keep their names.
    const connections = context.db.selectFrom('connections').select(['id', 'fields']).where('organization_id', '=', id);
    for (const { id: connectionId, fields } of await connections.execute())
      context.events.push({
        type: 'connection.delete' as OperationEvent,
        message: 'Delete connection with its organization',
        organizationId: id,
        connectionId,
        objectId: connectionId,
        objectName: JSON.parse(fields).name,
      });
  },
  async release({ db }, { id }) {
    await releaseExternalId(db, id);
    await db.deleteFrom('domains').where('organization_id', '=', id).execute();
    const own = db.updateTable('connections').set({ is_default: 0 }).where('organization_id', '=', id).returning('id');
    for (const connection of await own.execute()) await deleteOrSchedule(db, 'connections', connection.id);
  },
  async countDependents(db, id) {
    const count = (table: string): Promise<number> => countWhere(db, table, 'organization_id', id);
    const connections = db.selectFrom('connections').select('id').where('organization_id', '=', id);
    const user = await countOf(db.selectFrom('users').where('connection_id', 'in', connections));
    return {
      domain: await count('domains'),
      connection: await count('connections'),
      user,
      client: await count('clients'),
      consent: await count('consents'),
    };
  },
});
