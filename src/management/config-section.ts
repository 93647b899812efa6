import type { z } from 'zod';
import type { FieldChange, JsonObject, Path, Text } from '../core/index.js';
import type { Db } from '../platform/database/index.js';
import type { Context } from './operation.js';
import type { Condition } from './rows.js';

// How a type of object takes part in configuration files. modules/config/ does the rest.

/** One object of a configuration. */
export interface Entry {
  id: string;
  /** Such as `['resources', 2]`. */
  path: Path;
  input: JsonObject;
}

/** The state that sections share while a configuration is compared with the database. */
export interface Planning {
  context: Context;
  /** By section and id, in the file's order. A section that the file lacks is absent. */
  entries: Map<string, Map<string, Entry>>;
  /** By section: the ids that pruning deletes. */
  pruned: Map<string, Set<string>>;
  warnings: Text[];
}

/** The changes that make one object match its entry. */
export interface Difference {
  fields: FieldChange[];
  /** The body of the create or of the PATCH. */
  input: JsonObject;
  /** Such as `{ organization_id }`, for a new object under another. */
  parent?: Record<string, string>;
  /** Side effects to show in the plan, such as who is signed out. */
  effects?: string[];
  /** The change frees something that another entry of the same section may need. */
  runsFirst?: boolean;
  /** Frees the object's unique values. Every `release` runs before any write, so two objects can swap values. */
  release?(context: Context): Promise<void>;
  beforeSave?(context: Context): Promise<void>;
  afterSave?(context: Context): Promise<void>;
}

/** A plain object needs none of these members. */
export interface ConfigSection<T> {
  entry?: z.ZodObject;
  /** Selects the rows that configuration files manage. Default: all rows. */
  where?: Condition;
  /** Adds data from other tables to a page of objects. */
  load?(db: Db, objects: T[]): Promise<T[]>;
  /** The entries for a page of objects, without secrets and default values. */
  export?(context: Context, objects: T[], warnings: Text[]): Promise<JsonObject[]>;
  /** Returns undefined if the object already matches its entry. */
  compare?(planning: Planning, entry: Entry, before: T | undefined): Promise<Difference | undefined>;
  /** Warnings about the objects that the file does not list. */
  warnings?(planning: Planning): Promise<Text[]>;
}
