import { Failure } from '../../core/failure.js';
import { exclusively } from '../../platform/database/facts.js';
import type { Store } from '../../platform/database/store.js';
import type { Activity } from '../../platform/events/activity.js';
import type { Trace } from '../../platform/events/trace.js';
import type { JsonObject } from '../../platform/http/input.js';
import { type Outcome, SECTIONS } from './format.js';
import { Overtaken } from './kind.js';
import { makePlan, type Plan } from './plan.js';
import { bySection } from './references.js';
import { carryOut, type Done } from './write.js';

const ATTEMPTS = 5;
/** Fewer than may wait to be written. */
const EVENTS_AT_ONCE = 1000;
const VERBS = { create: 'Create', update: 'Update', delete: 'Delete' };

export interface Application {
  config: JsonObject;
  dryRun?: boolean;
  prune?: boolean;
  /** Who applies it. At start, nobody does. */
  author?: Trace;
}

/** Thrown to roll back a transaction that went well. */
class Rehearsed extends Error {}

async function transact(plan: Plan, dryRun: boolean): Promise<Done[]> {
  let done: Done[] = [];
  if (plan.steps.length || plan.policy?.isMet === false || SECTIONS.some((section) => plan.doomed[section].size)) {
    await exclusively(plan.store.db, async (trx) => {
      done = await carryOut(trx, plan);
      if (dryRun) throw new Rehearsed();
    }).catch((error: unknown) => {
      if (!(error instanceof Rehearsed)) throw error;
    });
  }
  plan.mistakes.throwIfAny();
  return done;
}

async function record(activity: Activity, done: Done[], author: Trace | undefined): Promise<void> {
  const source = author ? 'a configuration file' : 'the configuration file at start';
  for (let start = 0; start < done.length; start += EVENTS_AT_ONCE) {
    const events = done.slice(start, start + EVENTS_AT_ONCE).map(({ change: { action, type, fields }, involved }) => {
      // Names only: a key further down is someone's text.
      const names = [...new Set(fields.map(({ field }) => /^\w+/.exec(field)?.[0]))].join(', ');
      const message = `${VERBS[action]} ${type} from ${source}${names && `: ${names}`}`;
      return activity.changed(
        { actorId: author?.actorId, caller: author?.caller, ...involved },
        `${type}.${action}`,
        message,
      );
    });
    await Promise.all(events);
  }
}

function outcomeOf({ entries, stored, doomed, steps, policy, warnings }: Plan, done: Done[], dryRun: boolean): Outcome {
  const listed = SECTIONS.reduce((sum, section) => sum + (entries[section]?.size ?? 0), 0);
  return {
    dry_run: dryRun,
    changes: done.map(({ change }) => change),
    unchanged: listed - steps.length + Number(policy?.isMet ?? 0),
    unlisted: bySection(
      (section) =>
        [...stored[section].keys()].filter((id) => !entries[section]?.has(id) && !doomed[section].has(id)).length,
    ),
    warnings: warnings.length ? warnings : undefined,
  };
}

/** Makes the directory match a configuration, wholly or not at all. A failure's message has a line for each mistake. */
export async function applyConfig(
  { base, store, activity }: { base: string; store: Store; activity: Activity },
  { config, dryRun = false, prune = false, author }: Application,
): Promise<Outcome> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const plan = await makePlan(base, store, config, prune);
    try {
      const done = await transact(plan, dryRun);
      if (!dryRun) await record(activity, done, author);
      return outcomeOf(plan, done, dryRun);
    } catch (error) {
      if (!(error instanceof Overtaken)) throw error;
    }
  }
  throw new Failure('conflict', 'others keep changing the objects in this configuration; apply it again');
}
