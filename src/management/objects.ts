import { setImmediate } from 'node:timers/promises';
import { sql } from 'kysely';
import { chosenId } from '../core/fields.js';
import { conflict, Failure, found, type JsonObject, newId } from '../core/index.js';
import { type AnyDb, deleteOrSchedule, isDeleting, isNotDeleted } from '../platform/database/index.js';
import { addToTrace } from '../platform/events/trace.js';
import { type Actor, checkAdminFields } from './actor.js';
import type { Change, Identified, PlainObject, Resolved, SaveAnswer } from './entity.js';
import type { Context } from './operation.js';
import { type Page, readPage } from './paging.js';
import type { Condition, Query } from './rows.js';
import { matchesSearch } from './search.js';

// Reads and writes the objects of any entity, for the operations of `defineEntity` and for configuration files.

export const PAGE_SIZE = 200;

/** Makes the planner use the index on id. With the condition's own index, each page would read all matching rows. */
export const unindexed = (condition: Condition): Condition => sql`case when ${condition} then true else false end`;

export function selectObjects(
  { db, actor }: Context,
  entity: Resolved,
  parent: Record<string, string> = {},
  hidesDeleted = true,
): Query {
  const { table, organizationColumn } = entity;
  let query = entity.select?.(db) ?? (db as AnyDb).selectFrom(table).selectAll();
  if (hidesDeleted) query = query.where(isNotDeleted(table));
  for (const [column, id] of Object.entries(parent)) query = query.where(column, '=', id);
  return actor.organizationId && organizationColumn
    ? query.where(organizationColumn, '=', actor.organizationId)
    : query;
}

export async function readObjects<T extends Identified>(entity: Resolved<T>, query: Query): Promise<T[]> {
  return (await query.execute()).map((row) => entity.read(row as never));
}

export async function getObject<T extends Identified>(
  context: Context,
  entity: Resolved<T>,
  id: string,
  parent?: Record<string, string>,
): Promise<T> {
  const row = await selectObjects(context, entity, parent).where('id', '=', id).executeTakeFirst();
  const object = entity.read(found(row, entity.name, id) as never);
  await entity.assertVisible?.(context, object);
  return object;
}

export async function listObjects<T extends Identified>(
  context: Context,
  entity: Resolved<T>,
  parent: Record<string, string>,
  request: JsonObject,
): Promise<Page<T>> {
  await entity.beforeList?.(context);
  // Counting is much faster without the filter for deleted rows, so add the filter only while a deletion is running.
  let query = selectObjects(context, entity, parent, await isDeleting(context.db));
  if (request.search) query = query.where(matchesSearch(String(request.search), entity.searchColumn));
  if (entity.listCondition) query = query.where(await entity.listCondition(context, { ...request, ...parent }));
  for (const name of Object.keys(entity.filters ?? {}).filter((each) => request[each])) {
    const value = String(request[name]);
    query = query.where(
      (await entity.conditions?.[name]?.(value, context)) ?? sql<boolean>`${sql.ref(name)} = ${value}`,
    );
  }
  return readPage(query, request, (row) => entity.read(row as never), entity.order);
}

/** Every object that matches, a few hundred at a time. Other requests are served between the pages. */
export async function* pagesOf<T extends Identified>(
  context: Context,
  entity: Resolved<T>,
  where: Condition,
): AsyncGenerator<T[]> {
  const all = selectObjects(context, entity).where(unindexed(where));
  for (let after: string | undefined = ''; after !== undefined; await setImmediate()) {
    const objects: T[] = await readObjects(entity, all.where('id', '>', after).orderBy('id').limit(PAGE_SIZE));
    yield objects;
    after = objects[PAGE_SIZE - 1]?.id;
  }
}

export const isDisabled = (object: Identified | undefined): boolean =>
  (object as PlainObject | undefined)?.disabled === true;

type Wanted<T> = Pick<Change<T>, 'input' | 'parent' | 'before' | 'isFromFile'>;

const valuesOf = <T extends Identified>(entity: Resolved<T>, { input, before }: Wanted<T>): JsonObject =>
  before ? { ...entity.toInput(before), ...input } : input;

/** The part of a create or an update that comes before its transaction. */
export async function prepareChange<T extends Identified>(
  context: Context,
  entity: Resolved<T>,
  wanted: Wanted<T>,
): Promise<Change<T, unknown>> {
  const { input, parent, before } = wanted;
  if (!before) checkAdminFields(context.actor, input, 'id');
  // An invalid id is ignored here. `toRow` reports it together with the other invalid fields.
  const id = before?.id ?? chosenId.safeParse(input.id).data ?? entity.newId?.(input, parent) ?? newId(entity.idPrefix);
  const change = { ...wanted, id, values: valuesOf(entity, wanted), prepared: undefined };
  return { ...change, prepared: await entity.prepare?.(context, change) };
}

export function addToEvent<T extends Identified>({ event }: Context, entity: Resolved<T>, object: T): void {
  addToTrace(event, entity.relatedIds?.(object) ?? {});
  event.objectId = object.id;
}

export async function saveObject<T extends Identified>(
  context: Context,
  entity: Resolved<T>,
  prepared: Change<T, unknown>,
): Promise<{ object: T; more: SaveAnswer }> {
  const { db, actor }: { db: AnyDb; actor: Actor } = context;
  const { table, organizationColumn } = entity;
  const change = { ...prepared, values: valuesOf(entity, prepared) };
  const { id, parent, before } = change;
  const columns = await entity.toRow(context, change);
  if (before) await db.updateTable(table).set(columns).where('id', '=', id).execute();
  else {
    const row: JsonObject = { id, create_time: columns.update_time ?? Date.now(), ...parent, ...columns };
    if (actor.organizationId && organizationColumn && row[organizationColumn] !== actor.organizationId)
      throw new Failure('insufficient_scope', `a new ${entity.name} must belong to your organization`);
    if (await db.selectFrom(table).select('id').where('id', '=', id).executeTakeFirst())
      throw conflict('id', 'is already in use; choose another', { value: id });
    await db.insertInto(table).values(row).execute();
  }
  const object = await getObject(context, entity, id);
  addToEvent(context, entity, object);
  if (before) context.effects.push(...((await entity.effects?.(context, before, object)) ?? []));
  return { object, more: (await entity.afterSave?.(context, object, change)) ?? {} };
}

/** Returns false if rows are left for `context.purging` to delete. */
export async function deleteObject<T extends Identified>(
  context: Context,
  entity: Resolved<T>,
  object: T,
): Promise<boolean> {
  addToEvent(context, entity, object);
  if (entity.keepsName) context.event.objectName = entity.nameOf?.(object);
  await entity.beforeDelete?.(context, object);
  context.effects.push(...((await entity.effects?.(context, object, undefined)) ?? []));
  const isGone = await deleteOrSchedule(context.db, entity.table, object.id);
  if (!isGone) await entity.release?.(context, object);
  return isGone;
}
