import { counted } from '../../core/phrases.js';
import type { Write } from '../../management/rows.js';
import type { Store } from '../../platform/database/store.js';
import type { Db } from '../../platform/database/tables.js';
import type { RelatedIds } from '../../platform/events/trace.js';
import type { JsonObject } from '../../platform/http/input.js';
import type { ResourceFields } from '../resources/resources.js';
import type { Entries, Entry } from './entries.js';
import type { FieldChange, Section } from './format.js';
import type { Stored } from './stored.js';

/** Only an admin can apply a configuration. */
export const ADMIN = { isAdmin: true };

export interface Planning {
  base: string;
  store: Store;
  stored: Stored;
  entries: Entries;
  /** The ids of what pruning takes, itself or with its owner. */
  doomed: Record<Section, Set<string>>;
  /** The resources that change, as they will be. */
  resources: Map<string, ResourceFields>;
  /** The resource that each id or URI names only from now on, by its `uriKey`. */
  claimed: Map<string, string>;
  warnings: string[];
}

/** What it takes to make one object match its entry. All that may take time has been done. */
export interface Step {
  fields: FieldChange[];
  effects: string[];
  involved: RelatedIds;
  /** Gives up what only one object can have. All of these run before any write, so that two objects can swap. */
  release?: Write<void>;
  /** Its write gives up what another step of its section may take. */
  isEarly?: boolean;
  /** Gives the function that finds its warnings, once all else is written. */
  write: Write<() => Promise<string[]>>;
}

/** How one section is read from the directory and written to it. The rules are the directory's. */
export interface Kind<T> {
  noun: string;
  /** Its entry, with no secret and no default. */
  exported(object: T): JsonObject;
  /** Undefined if the object is as its entry says. */
  plan(planning: Planning, entry: Entry, before: T | undefined): Promise<Step | undefined>;
  involved(object: T): RelatedIds;
  /** Deletes it, and says how much of what went with it. */
  remove(trx: Db, object: T, planning: Planning): Promise<Record<string, number>>;
}

export function whatGoes(counts: Record<string, number>): string[] {
  const some = Object.entries(counts).flatMap(([noun, count]) => (count ? counted(count, noun) : []));
  return some.length ? [`with it go ${some.join(', ')}`] : [];
}

export function disabling(before: { disabled: boolean } | undefined, disabled: boolean): string[] {
  if (!before || before.disabled === disabled) return [];
  return [disabled ? 'its tokens are refused until it is enabled again' : 'it was disabled, and is enabled again'];
}

/** Another change came between the plan and its transaction. */
export class Overtaken extends Error {}
