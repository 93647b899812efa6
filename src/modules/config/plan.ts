import pLimit from 'p-limit';
import { Failure } from '../../core/failure.js';
import { excerpt, isJsonObject, type JsonObject, POLICY } from '../../core/index.js';
import { counted } from '../../core/phrases.js';
import { parse } from '../../core/validation.js';
import type { Difference, Entry, Planning } from '../../management/config-section.js';
import type { Change, Entity, Identified } from '../../management/entity.js';
import { isDisabled, prepareChange, selectObjects } from '../../management/objects.js';
import type { Context } from '../../management/operation.js';
import { countOf } from '../../management/paging.js';
import { isDeleting } from '../../platform/database/index.js';
import { operatorPolicy } from '../operators/policy.js';
import { readEntries } from './entries.js';
import { findPruned, referenceChecker, referencesIn } from './references.js';
import { inPages, loadObjects, managedRows, sectionOf } from './sections.js';
import { ValidationErrors } from './validation-errors.js';

/** How many entries are compared at a time. This also limits parallel requests to identity providers. */
const CONCURRENCY = 16;
/** Each change is kept in memory until the commit. This many fit in a heap of 512 MB. */
const MAX_CHANGES = 120_000;

/** One object to create or update. The slow preparation is already done. */
export interface Step {
  entity: Entity;
  entry: Entry;
  difference: Difference;
  change: Change<Identified, unknown>;
}

export interface Plan extends Planning {
  steps: Step[];
  /** The members of the operator policy that the file sets. */
  policy: JsonObject;
  errors: ValidationErrors;
  /** The entries that have an error, each as "<type> <id>". */
  failed: Set<string>;
  unlisted: Record<string, number>;
}

/** An entry without `disabled` keeps the stored value, so that a restart never enables a disabled object. */
function keepDisabled({ warnings }: Plan, entity: Entity, entry: Entry, before: Identified | undefined): Entry {
  if ((entry.input.disabled ?? '') !== '' || !isDisabled(before)) return entry;
  warnings.push(`the ${entity.name} ${entry.id} stays disabled; to enable it, write disabled: false`);
  return { ...entry, input: { ...entry.input, disabled: true } };
}

function checkSize({ steps, pruned }: Plan, more = 0): void {
  if ([...pruned.values()].reduce((sum, { size }) => sum + size, steps.length + more) <= MAX_CHANGES) return;
  const limit = counted(MAX_CHANGES, 'object');
  throw new Failure('invalid_argument', `this would change more than the limit of ${limit}; apply it in parts`);
}

async function planSection(plan: Plan, entity: Entity): Promise<void> {
  const { context, errors } = plan;
  const section = sectionOf(entity);
  const listReferences = referencesIn(context, entity);
  const checkReference = referenceChecker(plan);

  async function hasBrokenReference(entry: Entry, before: Identified | undefined): Promise<boolean> {
    let isBroken = false;
    for (const reference of listReferences(entry.input)) {
      const { target, id, path } = reference;
      const fault = await checkReference(reference);
      if (!fault) continue;
      // A resource may go on naming a connection that was deleted earlier.
      const isOld = before && listReferences(entity.toInput(before)).some((each) => each.id === id);
      if (isOld && !plan.pruned.get(target.plural)?.has(id)) continue;
      errors.add({ path: [...entry.path, ...path], message: `names the ${target.name} ${excerpt(id)}, ${fault}` });
      isBroken = true;
    }
    return isBroken;
  }

  async function planEntry(entry: Entry, before: Identified | undefined): Promise<Step[]> {
    const isBroken = await hasBrokenReference(entry, before);
    try {
      const difference = await section.compare(plan, keepDisabled(plan, entity, entry, before), before);
      if (!isBroken) {
        if (!difference) return [];
        const { input, parent = {} } = difference;
        const change = await prepareChange(context, entity, { input, parent, before, isFromFile: true });
        return [{ entity, entry, difference, change }];
      }
    } catch (error) {
      errors.addFailure(entry.path, error);
    }
    plan.failed.add(`${entity.name} ${entry.id}`);
    return [];
  }

  const steps: Step[] = [];
  let stored = 0;
  for await (const page of inPages(context, plan.entries.get(entity.plural)?.values() ?? [])) {
    const ids = page.map(({ id }) => id);
    const objects = await loadObjects(context, entity, ids);
    stored += objects.size;
    steps.push(...(await pLimit(CONCURRENCY).map(page, (entry) => planEntry(entry, objects.get(entry.id)))).flat());
    checkSize(plan, steps.length);
  }
  plan.steps = plan.steps.concat(
    steps.sort((a, b) => Number(!a.difference.runsFirst) - Number(!b.difference.runsFirst)),
  );
  const total = await countOf(
    selectObjects(context, entity, {}, await isDeleting(context.db)).where(managedRows(entity)),
  );
  plan.unlisted[entity.plural] = Math.max(0, total - stored - (plan.pruned.get(entity.plural)?.size ?? 0));
  plan.warnings.push(...((await section.warnings?.(plan)) ?? []));
}

/** A policy member that the file omits keeps its stored value. An entry's omitted fields are reset instead. */
function readPolicy(given: unknown, errors: ValidationErrors): JsonObject | undefined {
  if (!isJsonObject(given)) return errors.add({ path: [POLICY], message: 'must be an object' });
  try {
    return Object.fromEntries(
      Object.entries(parse(operatorPolicy.fields, given)).filter(([name]) => (given[name] ?? '') !== ''),
    );
  } catch (error) {
    return errors.addFailure([POLICY], error);
  }
}

/** Compares, calls providers and encrypts secrets. Without `prune`, this reads only the objects that the file names. */
export async function makePlan(context: Context, config: JsonObject, prune: boolean): Promise<Plan> {
  const { sections } = context.registry;
  const errors = new ValidationErrors();
  const entries = await readEntries(sections, config, errors);
  for (const { plural } of sections.filter((each) => prune && config[each.plural] === null))
    errors.add({
      path: [plural],
      message: `has no entries, so pruning would delete them all; if that is meant, write ${plural}: []`,
    });
  const pruned = prune ? await findPruned(context, entries) : new Map();
  const policy = readPolicy(config[POLICY] ?? {}, errors) ?? {};
  const plan: Plan = {
    context,
    entries,
    pruned,
    warnings: [],
    steps: [],
    policy,
    errors,
    failed: new Set(),
    unlisted: {},
  };
  checkSize(plan);
  for (const entity of sections) await planSection(plan, entity);
  return plan;
}
