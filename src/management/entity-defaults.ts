import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { conflict, invalid } from '../core/failure.js';
import type { JsonObject } from '../core/index.js';
import { excerpt } from '../core/text.js';
import { parse } from '../core/validation.js';
import { columnsOf, type ObjectRow } from '../platform/database/index.js';
import { idsInColumns } from '../platform/events/trace.js';
import type { Change, Entity, EntityDefinition, Identified, PlainObject, Resolved } from './entity.js';
import { presentationOf } from './field-info.js';
import { selectObjects } from './objects.js';
import type { Context } from './operation.js';
import { countOf, countWhere } from './paging.js';
import { changedRow, fromRow } from './rows.js';
import { searchKey } from './search.js';
import { disabledField, idField, presentStored, storedShape } from './shapes.js';

const LISTED_FIELDS = 4;

/** Fills in the members that a definition leaves out. */
export function withDefaults<T extends Identified, View, Prepared>(
  definition: EntityDefinition<T, View, Prepared>,
): Resolved<T, View, Prepared> {
  const { name, plural, parent, table = plural, unique = [] } = definition;
  const hasSwitch = columnsOf(table).includes('disabled');
  const fields = hasSwitch ? definition.fields.extend({ disabled: disabledField }) : definition.fields;
  const createFields = definition.createFields ?? fields.extend({ id: idField });
  const parentOf = (row: JsonObject): PlainObject['parent'] =>
    parent ? { [parent.idParam]: String(row[parent.idParam]) } : {};
  const listed = Object.entries<z.ZodType>(definition.fields.shape).slice(0, LISTED_FIELDS);
  if (definition.toRow && (definition.beforeSave || unique.length))
    throw new Error(`${name}: toRow replaces beforeSave and unique`);

  async function checkField(context: Context, key: string, value: unknown): Promise<void> {
    const target = context.registry.entity(presentationOf(fields.shape[key])?.references ?? '');
    for (const id of target ? [value].flat() : [])
      if (!(await countOf(selectObjects(context, target as Entity).where('id', '=', id))))
        throw invalid(key, `has ${excerpt(String(id))}, and there is no ${target?.name} with that id`);
    if (unique.includes(key) && (await countWhere(context.db, table, key, String(value))))
      throw conflict(key, 'is already in use');
  }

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
      const before = (change.before as PlainObject | undefined)?.fields ?? {};
      for (const [key, value] of Object.entries(own))
        if (value !== undefined && !isDeepStrictEqual(value, before[key])) await checkField(context, key, value);
      await definition.beforeSave?.(context, own, change);
      const columns = Object.fromEntries(unique.map((key) => [key, own[key] ?? null]));
      return { ...changedRow(own, disabled === true), search_key: searchKey(own, Object.keys(own)), ...columns };
    },
  };
  // The defaults assume a PlainObject. A definition with another object type must override the defaults that don't fit.
  return { ...defaults, ...definition, fields, createFields } as unknown as Resolved<T, View, Prepared>;
}
