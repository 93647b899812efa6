import { LRUCache } from 'lru-cache';
import { Failure } from '../core/index.js';
import { type Db, markCacheStale, readCacheVersion } from './database/index.js';

/** Milliseconds between two checks for changes by other nodes. */
export const VERSION_CHECK_INTERVAL = 250;
/** Milliseconds for which one check is trusted. After that, a request waits for the next check, and fails with it. */
const MAX_UNCONFIRMED = 1000;
/** The cache is emptied this often in any case, so that a row that someone edited by hand takes effect too. */
const MAX_AGE = 60_000;
/** The length of all cached objects as JSON: about 30,000 typical objects. */
const MAX_CHARACTERS = 12_000_000;

type Finder<T> = (db: Db, key: string) => Promise<T>;

/** Reads objects that rarely change, such as resources and clients. Requests share the results, so don't modify one. */
export interface ObjectReader {
  /** For rows that change often, such as users and grants. */
  db: Db;
  get<T>(find: Finder<T>, key: string): Promise<T>;
}

/** For use in a transaction, and wherever a result must not be even a moment old. */
export const uncached = (db: Db): ObjectReader => ({ db, get: (find, key) => find(db, key) });

/** Reads each object once. For many reads in a dry run, whose changes the cache does not have. */
export function memoized(db: Db): ObjectReader {
  const results = new Map<unknown, Map<string, Promise<unknown>>>();
  return {
    db,
    get<T>(find: (db: Db, key: string) => Promise<T>, key: string) {
      const own = results.get(find) ?? new Map<string, Promise<unknown>>();
      results.set(find, own.set(key, own.get(key) ?? find(db, key)));
      return own.get(key) as Promise<T>;
    },
  };
}

/** Data that is kept in memory as a whole, such as the signing keys. */
interface Reloadable {
  reload(): Promise<void>;
}

/**
 * Keeps parsed objects in memory until any of them changes. A change empties this node's cache at once. It also writes
 * a new version to the database, which the other nodes check several times a second.
 */
export class ObjectCache implements ObjectReader {
  readonly #objects = new LRUCache<string, { value: unknown }>({
    maxSize: MAX_CHARACTERS,
    sizeCalculation: (entry, key) => key.length + JSON.stringify(entry).length,
  });
  readonly #finderIds = new Map<Finder<unknown>, number>();
  readonly #reloadables: Reloadable[];
  /** Counts how often the cache was emptied. */
  #generation = 0;
  #version: string | undefined;
  #clearTime = 0;
  /** When the last successful check of the version began. */
  #confirmTime = -Infinity;
  #confirming: Promise<void> | undefined;

  constructor(
    readonly db: Db,
    reloadables: Reloadable[],
  ) {
    this.#reloadables = reloadables;
  }

  /** An undefined result is not cached, so that a new object works on every node at once. A null result is cached. */
  async get<T>(find: Finder<T>, key: string): Promise<T> {
    const oldestTrusted = performance.now() - MAX_UNCONFIRMED;
    while (this.#confirmTime < oldestTrusted) await this.confirm();

    if (!this.#finderIds.has(find)) this.#finderIds.set(find, this.#finderIds.size);
    const entryKey = `${this.#finderIds.get(find)} ${key}`;
    const entry = this.#objects.get(entryKey);
    if (entry) return entry.value as T;

    const generation = this.#generation;
    const value = await find(this.db, key);
    if (value === undefined) return value;
    // The object may be new, and need changes to cached objects that this node has not seen yet, such as a new scope.
    await this.catchUp();
    // If the cache was emptied in the meantime, the result may be from before that change.
    if (generation === this.#generation) this.#objects.set(entryKey, { value });
    return value;
  }

  /** Runs a transaction that changes cached objects. Management changes don't need this: `Activity.commit` does it. */
  change<T>(work: (trx: Db) => Promise<T>): Promise<T> {
    const changing = this.db.transaction().execute(async (trx) => {
      const result = await work(trx);
      await markCacheStale(trx);
      return result;
    });
    // A commit whose answer was lost may still have succeeded.
    return changing.finally(() => this.clear());
  }

  /** For after a job has deleted objects in several transactions. */
  invalidate(): Promise<void> {
    return this.change(async () => undefined);
  }

  /** Empties the cache of this node only. */
  clear(): void {
    this.#generation++;
    this.#clearTime = performance.now();
    this.#objects.clear();
  }

  /** Catches up with the changes of other nodes. Callers that come during a check share that check. */
  confirm(): Promise<void> {
    this.#confirming ??= this.#checkVersion().finally(() => {
      this.#confirming = undefined;
    });
    return this.#confirming;
  }

  /** Like `confirm`, but never relies on a check that began before this call. */
  async catchUp(): Promise<void> {
    await this.#confirming?.catch(() => undefined);
    await this.confirm();
  }

  /** Runs `check`. If it refuses, and the cache turns out to have been out of date, runs it once more. */
  async recheckingRefusal<T>(check: () => Promise<T>): Promise<T> {
    const generation = this.#generation;
    try {
      return await check();
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      await this.catchUp();
      if (generation === this.#generation) throw error;
      return check();
    }
  }

  async #checkVersion(): Promise<void> {
    const began = performance.now();
    const version = await readCacheVersion(this.db);
    if (version !== this.#version || began - this.#clearTime > MAX_AGE) {
      this.clear();
      for (const each of this.#reloadables) await each.reload();
    }
    this.#version = version;
    this.#confirmTime = began;
  }
}
