import type { KyselyPlugin } from 'kysely';
import type { Db } from './tables.js';

/** Runs around the work of an exclusive transaction, with the lock held. If it throws, nothing is written. */
export type WriteGuard = <T>(trx: Db, write: () => Promise<T>) => Promise<T>;

/** It changes no query. A plugin is how a Kysely instance carries something through code that only passes it on. */
class GuardPlugin implements KyselyPlugin {
  readonly transformQuery: KyselyPlugin['transformQuery'] = ({ node }) => node;
  readonly transformResult: KyselyPlugin['transformResult'] = async ({ result }) => result;

  constructor(readonly guard: WriteGuard) {}
}

/** The same database, on which `exclusively` runs this guard. */
export function withGuard(db: Db, guard: WriteGuard): Db {
  return db.withPlugin(new GuardPlugin(guard));
}

/** A transaction within another has none, since the outer one has run it. */
export function guardOf(db: Db): WriteGuard | undefined {
  return db.isTransaction ? undefined : db.getExecutor().plugins.find((each) => each instanceof GuardPlugin)?.guard;
}
