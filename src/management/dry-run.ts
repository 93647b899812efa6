import { z } from 'zod';
import { flag } from '../core/fields.js';
import type { Impact } from '../core/impact.js';
import type { JsonObject } from '../core/json.js';
import type { Text } from '../core/message.js';
import type { Db } from '../platform/database/tables.js';
import type { RelatedIds } from '../platform/events/trace.js';
import { field } from './field-info.js';
import { type Call, type Context, inTransaction, type Operation } from './operation.js';
import { named, warningsShape } from './shapes.js';

// A dry run makes the real change in a transaction that is rolled back. So it fails wherever the real change would.

/** Calls `read` with a database that has the change. */
export type ChangedState = (read: (db: Db) => Promise<void>) => Promise<void>;

/** Compares who has access after a change with who had access before. */
export type MeasureImpact = (changed: ChangedState, effects: Text[]) => Promise<Impact<Text>>;

/** What is known about a change: the parts of its event that say which objects it can affect. */
export type ChangeSubject = RelatedIds & { type: string; changes?: { field: string }[] };

declare module './operation.js' {
  interface Services {
    /** Implemented in auth/impact/. Notes who has access now, among those whom these changes can affect. */
    watchImpact(context: Context, changes: ChangeSubject[]): Promise<MeasureImpact>;
  }
}

export interface DryRunAnswer {
  dry_run: true;
  impact: Impact<Text>;
  warnings?: Text[];
}

const dryRunQuery = z.strictObject({
  dry_run: field(flag.optional(), 'Dry run', { help: 'Change nothing, and answer with the impact.' }),
});

/** The schema of an operation's query parameters. */
export const queryOf = ({ query, dryRunMembers }: Operation): Operation['query'] =>
  dryRunMembers ? dryRunQuery : query;

const counts = { grants: z.int(), clients: z.int() };

export const impactShape = named(
  'impact',
  z.looseObject({
    resources_without_login: z
      .array(z.looseObject({ id: z.string(), name: z.string() }))
      .describe('The resources that are left with no way to sign in.'),
    users: z.int(),
    ...counts,
    lost_scopes: z
      .array(z.looseObject({ scope: z.string(), ...counts }))
      .describe('The scopes that are taken from grants and clients that keep working.'),
    effects: z.array(z.string()).describe('The whole impact in sentences. Empty if the change is harmless.'),
  }),
);

export const dryRunShape = z.looseObject({ dry_run: z.literal(true), impact: impactShape, ...warningsShape });

class RollBack extends Error {}

/** `newContext` gives each run its own events and effects. */
export async function dryRun(newContext: () => Context, operation: Operation, call: Call): Promise<DryRunAnswer> {
  const first = newContext();
  const prepared = await operation.prepare?.(first, call);

  async function runAndRollBack(context: Context, read?: (db: Db) => Promise<void>): Promise<JsonObject> {
    let answer: unknown;
    try {
      await context.db.transaction().execute(async (db) => {
        answer = await operation.run(inTransaction(context, db), call, prepared);
        await read?.(db);
        throw new RollBack();
      });
    } catch (error) {
      if (!(error instanceof RollBack)) throw error;
    }
    return answer as JsonObject;
  }

  const answer = await runAndRollBack(first);
  const measure = await first.watchImpact(first, first.events);
  const impact = await measure(async (read) => void (await runAndRollBack(newContext(), read)), first.effects);
  const kept = ['warnings', ...(operation.dryRunMembers ?? [])].map((name) => [name, answer[name]]);
  return { dry_run: true, ...Object.fromEntries(kept), impact };
}
