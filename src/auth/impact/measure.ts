import { setImmediate } from 'node:timers/promises';
import { Failure } from '../../core/failure.js';
import { without } from '../../core/lists.js';
import type { ChangedState, ChangeSubject, MeasureImpact } from '../../management/dry-run.js';
import type { Context } from '../../management/operation.js';
import { memoized } from '../../platform/cache.js';
import { findCandidates, type Kind } from './candidates.js';
import { type Allowed, CHECKS, type Loss, type Subject } from './checks.js';
import { missingSsoEffects } from './missing-sso.js';
import { summarize } from './summary.js';

// Measures a change's impact: runs the access rules on everything that it can affect, before and after the change.

const BATCH_SIZE = 100;
/** Milliseconds. A dry run's transaction blocks SQLite, so it is rolled back and begun again this often. */
const TIME_SLICE = 40;

/** Checks all subjects in `state`, and lets other requests run in between. */
async function checkAll<Each extends Subject>(
  base: string,
  state: ChangedState,
  subjects: Each[],
  visit: (subject: Each, result: Allowed | Failure) => void,
): Promise<void> {
  const asResult = (error: unknown): Failure | Promise<never> =>
    error instanceof Failure ? error : Promise.reject(error);
  for (let next = 0; next < subjects.length; await setImmediate()) {
    const began = performance.now();
    await state(async (db) => {
      // A slow change gets as much time for checking, so that repeating it never takes most of the time.
      const end = performance.now() + Math.max(TIME_SLICE, db.isTransaction ? performance.now() - began : 0);
      const objects = memoized(db);
      do {
        const batch = subjects.slice(next, next + BATCH_SIZE);
        await Promise.all(
          batch.map(async (each) => visit(each, await CHECKS[each.kind](objects, each.id, base).catch(asResult))),
        );
        next += BATCH_SIZE;
      } while (next < subjects.length && performance.now() < end);
    });
  }
}

function lossOf(had: Allowed, now: Allowed | Failure): Pick<Loss, 'refusal' | 'scopes'> | undefined {
  if (now instanceof Failure) return { refusal: { reason: now.reason, message: now.message } };
  // The client still gets tokens, but they are of no use at that resource.
  if (without(had.resourceIds ?? [], now.resourceIds ?? []).length)
    return { refusal: { reason: 'resource_disabled', message: 'its audience no longer names the resource' } };
  const scopes = without(had.scopes ?? [], now.scopes ?? []);
  return scopes.length ? { scopes } : undefined;
}

export async function watchImpact(context: Context, changes: ChangeSubject[]): Promise<MeasureImpact> {
  const { base, db } = context;
  const candidates = Object.entries(await findCandidates(db, changes)) as [Kind, string[]][];
  const subjects = candidates.flatMap(([kind, ids]) => ids.map((id) => ({ kind, id })));
  const before: (Subject & Allowed)[] = [];
  await checkAll(
    base,
    (read) => read(db),
    subjects,
    (subject, result) => {
      if (!(result instanceof Failure)) before.push(Object.assign(subject, result));
    },
  );

  return async (changed, effects) => {
    const losses: Loss[] = [];
    await checkAll(base, changed, before, (had, result) => {
      const loss = lossOf(had, result);
      if (loss) losses.push(Object.assign(had, loss));
    });
    return summarize(context, losses, [...(await missingSsoEffects(context, changed, losses)), ...effects]);
  };
}
