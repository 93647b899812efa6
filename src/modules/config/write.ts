import { isDeepStrictEqual } from 'node:util';
import { type AppliedChange, counted, type JsonObject, type OperationEvent, POLICY } from '../../core/index.js';
import type { Text } from '../../core/message.js';
import { changesBetween } from '../../management/difference.js';
import type { Entity, Identified } from '../../management/entity.js';
import { deleteObject, isDisabled, saveObject } from '../../management/objects.js';
import { ConcurrentChange, type Context, changesIn, titleOf } from '../../management/operation.js';
import { lockRow } from '../../platform/database/index.js';
import { operatorPolicy, secondFactorEffects } from '../operators/policy.js';
import type { Plan, Step } from './plan.js';
import { referencesIn } from './references.js';
import { inPages, loadObjects } from './sections.js';

// Makes a plan's changes, within the transaction of `applyConfig`.

/** Adds an event for one change, and returns a context that has this event and its own effects. */
function withEvent(context: Context, { action, type, fields }: AppliedChange): Context {
  // Record only top-level field names. A nested key is user input, which must not get into an event.
  const values = Object.fromEntries(
    fields.map(({ field: name, to }) => (/^\w+$/.test(name) ? [name, to] : [/^\w+/.exec(name)?.[0], undefined])),
  );
  const source = context.actor.id ? 'a configuration file' : 'the configuration file at start';
  const event = {
    type: `${type}.${action}` as OperationEvent,
    message: `${titleOf(action).summary} ${type} from ${source}`,
    changes: changesIn(values),
  };
  context.events.push(event);
  return { ...context, event, effects: [] };
}

/** Locks the objects that the plan changes. Other objects may change meanwhile, as when a sign-in adds an organization. */
async function checkUnchanged(context: Context, entity: Entity, steps: Step[]): Promise<void> {
  const changes = steps.filter((step) => step.entity === entity).map(({ change }) => change);
  for await (const page of inPages(context, changes)) {
    for (const { id, before } of page) if (before) await lockRow(context.db, entity.table, id);
    const ids = page.map(({ id }) => id);
    const current = await loadObjects(context, entity, ids);
    if (page.some(({ id, before }) => !isDeepStrictEqual(current.get(id), before))) throw new ConcurrentChange();
  }
}

async function prune(context: Context, entity: Entity, ids: Iterable<string>): Promise<AppliedChange[]> {
  const changes: AppliedChange[] = [];
  for await (const page of inPages(context, ids)) {
    for (const [id, object] of await loadObjects(context, entity, page)) {
      const counts = Object.entries((await entity.countDependents?.(context.db, id)) ?? {});
      const dependents = counts.flatMap(([type, count]) => (count ? counted(count, type) : []));
      const effects = dependents.length ? [`with it go ${dependents.join(', ')}`] : [];
      const change: AppliedChange = { action: 'delete', type: entity.name, id, fields: [], effects };
      await deleteObject(withEvent(context, change), entity, object);
      changes.push(change);
    }
  }
  return changes;
}

const switchEffect = (object: Identified): string =>
  isDisabled(object) ? 'its tokens are refused until it is enabled again' : 'it was disabled, and is enabled again';

async function writeStep(outer: Context, { entity, difference, change }: Step): Promise<[AppliedChange, Identified]> {
  const { id, before } = change;
  const { fields, effects: planned = [] } = difference;
  const applied: AppliedChange = { action: before ? 'update' : 'create', type: entity.name, id, fields, effects: [] };
  const context = withEvent(outer, applied);
  await difference.beforeSave?.(context);
  const { object, more } = await saveObject(context, entity, change);
  await difference.afterSave?.(context);
  const switched = before && isDisabled(before) !== isDisabled(object) ? [switchEffect(object)] : [];
  applied.effects = [...new Set([...switched, ...planned, ...context.effects, ...(more.warnings ?? [])].map(String))];
  return [applied, object];
}

export async function writePolicy(context: Context, wanted: JsonObject): Promise<AppliedChange[]> {
  const before = await operatorPolicy.read(context.db);
  const fields = changesBetween(before, { ...before, ...wanted });
  if (!fields.length) return [];
  const effects = await secondFactorEffects(context.db, before, await operatorPolicy.write(context.db, wanted));
  const change: AppliedChange = { action: 'update', type: 'policy', id: POLICY, fields, effects };
  withEvent(context, change);
  return [change];
}

/** Continues after an invalid entry, to report all errors. Objects are validated before writing, so no statement fails. */
export async function writeObjects(
  context: Context,
  { steps, pruned, errors, failed, ...plan }: Plan,
): Promise<{ changes: AppliedChange[]; warnings: Text[] }> {
  const { sections } = context.registry;
  for (const entity of sections) await checkUnchanged(context, entity, steps);
  const deleted: AppliedChange[][] = [];
  for (const entity of sections.toReversed())
    deleted.push(await prune(context, entity, pruned.get(entity.plural) ?? []));
  for (const { difference } of steps) await difference.release?.(context);

  const listReferences = new Map(sections.map((entity) => [entity, referencesIn(context, entity)]));
  const written: [AppliedChange, Identified][] = [];
  for (const step of steps) {
    const { entity, entry } = step;
    // Skip an entry that refers to an invalid entry, because its own error would only repeat that entry's error.
    const isBlocked = listReferences
      .get(entity)?.(entry.input)
      .some(({ target, id }) => failed.has(`${target.name} ${id}`));
    const result =
      !isBlocked && (await writeStep(context, step).catch((error: unknown) => errors.addFailure(entry.path, error)));
    if (result) written.push(result);
    else failed.add(`${entity.name} ${entry.id}`);
  }
  errors.throwIfAny();
  const warnings = [...plan.warnings];

  for (const [{ type, id }, object] of written)
    for (const warning of (await context.registry.entity(type)?.warnings?.(context, object)) ?? [])
      warnings.push(`the ${type} ${id}: ${warning}`);
  return { changes: [...written.map(([change]) => change), ...deleted.flat()], warnings };
}
