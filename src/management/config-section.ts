import type { z } from 'zod';
import type { FieldChange } from '../core/config-format.js';
import type { Path } from '../core/failure.js';
import type { JsonObject } from '../core/json.js';
import type { Text } from '../core/message.js';
import type { Db } from '../platform/database/tables.js';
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

/** What a section can know while a configuration is compared with the database. */
export interface Planning {
  context: Context;
  /** By section and id, in the file's order. A section that the file lacks is absent. */
  entries: Map<string, Map<string, Entry>>;
  /** By section: the ids that pruning deletes. */
  pruned: Map<string, Set<string>>;
  warnings: Text[];
}

/** What it takes to make one object match its entry. */
export interface Difference {
  fields: FieldChange[];
  /** The body of the create or of the PATCH. */
  input: JsonObject;
  /** Such as `{ organization_id }`, for a new object under another. */
  parent?: Record<string, string>;
  /** What else happens, such as who is signed out. */
  effects?: string[];
  /** It gives up something that another entry of its section may take. */
  runsFirst?: boolean;
  /** Gives up what only one object can have. All of these run before any write, so that two objects can swap. */
  release?(context: Context): Promise<void>;
  beforeSave?(context: Context): Promise<void>;
  afterSave?(context: Context): Promise<void>;
}

/** A plain object needs none of these. */
export interface ConfigSection<T> {
  entry?: z.ZodObject;
  /** The rows that files manage, if not all. */
  where?: Condition;
  /** Adds what other tables hold to a page of objects. */
  load?(db: Db, objects: T[]): Promise<T[]>;
  /** The entries for a page of objects, with no secret and no default. */
  export?(context: Context, objects: T[], warnings: Text[]): Promise<JsonObject[]>;
  /** Undefined if the object is as its entry says. */
  compare?(planning: Planning, entry: Entry, before: T | undefined): Promise<Difference | undefined>;
  /** Warnings about the objects that the file does not list. */
  warnings?(planning: Planning): Promise<Text[]>;
}
