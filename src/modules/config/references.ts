import type { JsonObject, Path } from '../../core/index.js';
import type { Planning } from '../../management/config-section.js';
import type { Entity } from '../../management/entity.js';
import { pagesOf, selectObjects, unindexed } from '../../management/objects.js';
import type { Context } from '../../management/operation.js';
import { referencesOf } from '../../management/registry.js';
import { SCHEMA } from '../../platform/database/index.js';
import { inPages, loadObjects, managedRows } from './sections.js';

// References between entries, and the objects that pruning deletes.

export interface Reference {
  path: Path;
  target: Entity;
  id: string;
}

/** Returns a function that lists the references in an entry of this entity. */
export function referencesIn({ registry }: Context, entity: Entity): (input: JsonObject) => Reference[] {
  const fields = referencesOf(entity).map(([name, type]) => [name, registry.entity(type) as Entity] as const);
  return (input) =>
    fields.flatMap(([name, target]) => {
      const value = input[name];
      const named: [Path, unknown][] = Array.isArray(value)
        ? value.map((id, index) => [[name, index], id])
        : [[[name], value]];
      return named.flatMap(([path, id]) => (typeof id === 'string' && id ? { path, target, id: id.trim() } : []));
    });
}

/** Returns a function that says why a reference is broken, or returns undefined for a valid reference. */
export function referenceChecker(planning: Planning): (reference: Reference) => Promise<string | undefined> {
  const { context, entries, pruned } = planning;
  const lookups = new Map<string, Promise<Map<string, unknown>>>();
  return async ({ target, id }) => {
    if (pruned.get(target.plural)?.has(id)) return 'which pruning would delete; add it to the file';
    if (entries.get(target.plural)?.has(id)) return undefined;
    const key = `${target.name} ${id}`;
    if (!lookups.has(key)) lookups.set(key, loadObjects(context, target, [id]));
    return (await lookups.get(key))?.size ? undefined : 'which is neither in the file nor on the server';
  };
}

/** The objects that a section of the file omits, and the objects of later sections that are deleted with them. */
export async function findPruned(context: Context, entries: Planning['entries']): Promise<Planning['pruned']> {
  const pruned: Planning['pruned'] = new Map();
  for (const entity of context.registry.sections) {
    const [listed, ids] = [entries.get(entity.plural), new Set<string>()];
    for await (const page of listed ? pagesOf(context, entity, managedRows(entity)) : [])
      for (const { id } of page) if (!listed?.has(id)) ids.add(id);
    for (const [column, table] of SCHEMA.get(entity.table) ?? []) {
      const owner = context.registry.sections.find((each) => each.table === table);
      for await (const page of inPages(context, pruned.get(owner?.plural ?? '') ?? [])) {
        const owned = selectObjects(context, entity).clearSelect().select('id').where(column, 'in', page);
        for (const { id } of await owned.where(unindexed(managedRows(entity))).execute()) ids.add(id);
      }
    }
    pruned.set(entity.plural, ids);
  }
  return pruned;
}
