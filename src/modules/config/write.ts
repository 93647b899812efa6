import { isDeepStrictEqual } from 'node:util';
import type { Db } from '../../platform/database/tables.js';
import type { RelatedIds } from '../../platform/events/trace.js';
import { type Change, SECTIONS, type Section } from './format.js';
import { Overtaken, whatGoes } from './kind.js';
import { KINDS } from './kinds.js';
import type { Plan } from './plan.js';
import { writePolicy } from './policy.js';
import { referencesOf } from './references.js';
import { readStored } from './stored.js';

export interface Done {
  change: Change;
  involved: RelatedIds;
}

/** Objects that the plan does not touch may come and go meanwhile, as organizations do when users sign in. */
async function checkStillHolds(trx: Db, { entries, doomed, stored }: Plan): Promise<void> {
  const now = await readStored(trx);
  for (const section of SECTIONS) {
    const ids = [...(entries[section]?.keys() ?? []), ...doomed[section]];
    if (ids.some((id) => !isDeepStrictEqual(now[section].get(id), stored[section].get(id)))) throw new Overtaken();
  }
}

async function prune<Each extends Section>(trx: Db, plan: Plan, section: Each): Promise<Done[]> {
  const { stored, doomed } = plan;
  const kind = KINDS[section];
  const done: Done[] = [];
  for (const [id, object] of stored[section]) {
    if (!doomed[section].has(id)) continue;
    const effects = whatGoes(await kind.remove(trx, object, plan));
    const change: Change = { action: 'delete', type: kind.noun, id, fields: [], effects };
    done.push({ change, involved: kind.involved(object) });
  }
  return done;
}

/**
 * Makes a plan's changes within the caller's exclusive transaction. It goes on after a refusal, to find the other
 * mistakes too: the directory checks before it writes, so no statement has failed.
 */
export async function carryOut(trx: Db, plan: Plan): Promise<Done[]> {
  const { steps, policy, stored, mistakes, failed } = plan;
  await checkStillHolds(trx, plan);
  const deleted: Done[][] = [];
  for (const section of SECTIONS.toReversed()) deleted.push(await prune(trx, plan, section));
  for (const { step } of steps) await step.release?.(trx);

  const written: (Done & { warnings(): Promise<string[]> })[] = [];
  for (const { section, entry, step } of steps) {
    const { id, at } = entry;
    const { fields, effects, involved } = step;
    // What it names has a mistake, which says all that there is to say.
    const isBlocked = referencesOf(entry).some((named) => failed[named.section].has(named.id));
    const warnings = !isBlocked && (await step.write(trx).catch((error: unknown) => mistakes.take(at, error)));
    const action = stored[section].has(id) ? 'update' : 'create';
    if (!warnings) failed[section].add(id);
    else written.push({ change: { action, type: KINDS[section].noun, id, fields, effects }, involved, warnings });
  }
  mistakes.throwIfAny();

  for (const { change, warnings } of written)
    plan.warnings.push(...(await warnings()).map((warning) => `the ${change.type} ${change.id}: ${warning}`));
  const change = policy && !policy.isMet && (await writePolicy(trx, policy));
  return [...written, ...deleted.flat(), ...(change ? [{ change, involved: {} }] : [])];
}
