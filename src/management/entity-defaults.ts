import { z } from 'zod';
import type { JsonObject } from '../core/index.js';
import { parse } from '../core/validation.js';
import { columnsOf, type ObjectRow } from '../platform/database/index.js';
import { idsInColumns } from '../platform/events/trace.js';
import type { Change, EntityDefinition, Identified, PlainObject, Resolved } from './entity.js';
import { presentationOf } from './field-info.js';
import type { Context } from './operation.js';
import { changedRow, fromRow } from './rows.js';
import { disabledField, idField, presentStored, storedShape } from './shapes.js';

const LISTED_FIELDS = 4;

/** Fills in the members that a definition leaves out. */
export function withDefaults<T extends Identified, View, Prepared>(
  definition: EntityDefinition<T, View, Prepared>,
): Resolved<T, View, Prepared> {
  const { name, plural, parent, table = plural } = definition;
  const hasSwitch = columnsOf(table).includes('disabled');
  const fields = hasSwitch ? definition.fields.extend({ disabled: disabledField }) : definition.fields;
  const createFields = definition.createFields ?? fields.extend({ id: idField });
  const parentOf = (row: JsonObject): PlainObject['parent'] =>
    parent ? { [parent.idParam]: String(row[parent.idParam]) } : {};
  const listed = Object.entries<z.ZodType>(definition.fields.shape).slice(0, LISTED_FIELDS);
  const defaults = {
    table,
    path: `/${plural}`,
    member: name,
    verbs: ['create', 'update', 'delete'],
    columns: Object.fromEntries(listed.map(([key, schema]) => [presentationOf(schema)?.label ?? key, key])),
    shape: z.looseObject({ ...fields.shape, ...(parent && { [parent.idParam]: z.string() }), ...storedShape }),
    read: (row: ObjectRow) => Object.assign(fromRow(row), { parent: parentOf({ ...row }) }),
    present: (object: PlainObject) => ({ id: object.id, ...object.parent, ...object.fields, ...presentStored(object) }),
    relatedIds: (object: PlainObject) => idsInColumns(object.parent ?? {}),
    nameOf: ({ fields: own }: PlainObject) => own?.name,
    toInput: (object: PlainObject) => ({ ...object.fields, disabled: object.disabled }),
    async toRow(context: Context, change: Change<T, Prepared>) {
      const { id, disabled, ...own } = parse(change.before ? fields : createFields, change.values);
      await definition.beforeSave?.(context, own, change);
      return changedRow(own, disabled === true);
    },
  };
  // The defaults assume a PlainObject. A definition with another object type must override the defaults that don't fit.
  return { ...defaults, ...definition, fields, createFields } as unknown as Resolved<T, View, Prepared>;
}
