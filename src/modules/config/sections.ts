import { setImmediate } from 'node:timers/promises';
import { sql } from 'kysely';
import { invalid, type JsonObject } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import type { ConfigSection } from '../../management/config-section.js';
import { changesBetween, patchBetween, withoutDefaultsOf } from '../../management/difference.js';
import type { Entity, Identified, PlainObject } from '../../management/entity.js';
import { PAGE_SIZE, readObjects, selectObjects, unindexed } from '../../management/objects.js';
import type { Context } from '../../management/operation.js';
import { entrySchemaOf } from '../../management/registry.js';
import type { Condition } from '../../management/rows.js';

/** An entity's section, with the defaults for a plain object filled in. */
export function sectionOf(
  entity: Entity,
): ConfigSection<Identified> & Required<Pick<ConfigSection<Identified>, 'export' | 'compare'>> {
  const schema = entrySchemaOf(entity);
  const withoutDefaults = withoutDefaultsOf(schema);
  const toEntry = (object: Identified): JsonObject => ({
    ...(object as PlainObject).parent,
    ...entity.toInput(object),
  });
  const parentKey = entity.parent?.idParam ?? '';
  return {
    export: async (_, objects) => objects.map((object) => withoutDefaults(toEntry(object))),
    async compare(_, { id, input }, before) {
      const { id: _id, ...wanted } = parse(schema, input);
      const fields = before ? changesBetween(toEntry(before), wanted) : changesBetween({}, withoutDefaults(wanted));
      const { [parentKey]: parentId, ...own } = wanted;
      if (!before) return { fields, input: { id, ...own }, parent: parentId ? { [parentKey]: String(parentId) } : {} };
      if (fields.some((change) => change.field === parentKey))
        throw invalid(parentKey, `cannot be changed; create another ${entity.name}`);
      return fields.length ? { fields, input: patchBetween(toEntry(before), wanted) } : undefined;
    },
    ...entity.config,
  };
}

/** Goes through a list a page at a time. Outside a transaction, other requests are served between the pages. */
export async function* inPages<T>({ db }: Context, items: Iterable<T>): AsyncGenerator<T[]> {
  const all = [...items];
  for (let start = 0; start < all.length; start += PAGE_SIZE) {
    yield all.slice(start, start + PAGE_SIZE);
    if (!db.isTransaction) await setImmediate();
  }
}

export async function withRelatedRows({ db }: Context, entity: Entity, objects: Identified[]): Promise<Identified[]> {
  const { load } = entity.config || {};
  return load && objects.length ? load(db, objects) : objects;
}

/** Loads the objects with these ids that configuration files manage. Pass at most one page of ids. */
export async function loadObjects(context: Context, entity: Entity, ids: string[]): Promise<Map<string, Identified>> {
  const query = selectObjects(context, entity)
    .where('id', 'in', ids)
    .where(unindexed(managedRows(entity)));
  const objects = await withRelatedRows(context, entity, await readObjects(entity, query));
  return new Map(objects.map((object) => [object.id, object]));
}

export const managedRows = ({ config }: Entity): Condition => (config ? config.where : undefined) ?? sql`true`;
