import type { z } from 'zod';
import type { JsonObject } from '../core/json.js';
import type { Text } from '../core/message.js';
import type { Db } from '../platform/database/tables.js';
import type { RelatedIds } from '../platform/events/trace.js';
import type { ConfigSection } from './config-section.js';
import type { Call, Context, Method, Operation } from './operation.js';
import type { Condition, Query, StoredObject } from './rows.js';
import type { Version } from './versions.js';

export interface Identified {
  id: string;
}

/** An object that needs no type of its own. */
export type PlainObject = StoredObject<JsonObject> & { parent: Record<string, string> };

/** One create or update, as an entity's hooks see it. */
export interface Change<T, Prepared = undefined> {
  id: string;
  /** Such as `{ organization_id }`, for a new object under another. */
  parent: Record<string, string>;
  /** What the caller sent. */
  input: JsonObject;
  /** The input, on top of what is stored. */
  values: JsonObject;
  /** Undefined for a new object. In `toRow` and `afterSave`, its row is locked. */
  before: T | undefined;
  prepared: Prepared;
  isFromFile?: boolean;
}

/** An operation on one object. `execute` finds the object, and locks its row. */
export interface Action<T, Body = JsonObject> extends Pick<Operation, 'name' | 'summary' | 'event' | 'answer'> {
  /** It follows the object's path, as `:revoke` and `/secrets` do. */
  path: string;
  /** POST, unless given. */
  method?: Method;
  status?: 201;
  /** Those for an update, unless given. */
  permissions?: string[];
  body?: z.ZodType<Body>;
  run(context: Context, object: T, call: Call<JsonObject, Body>): Promise<object>;
}

export type Verb = 'create' | 'update' | 'delete';

/** One type of object. A plain one needs only the first five members. */
export interface EntityDefinition<T, View, Prepared> {
  /** In lower case, such as `organization`. It names its events, and the member that an answer has it under. */
  name: string;
  /** It names its table, route, command and permissions, and its section of a configuration file. */
  plural: string;
  idPrefix: string;
  /** One sentence, for help texts and the dashboard. */
  description: string;
  /** What an update takes. */
  fields: z.ZodObject;

  /** Its route and its rows are under those of this type. */
  parent?: Entity;
  /** Members of the answer by heading, for lists. Without it, the first few fields. */
  columns?: Record<string, string>;
  /** What is lost with a deleted object, such as "its clients go with it". */
  deleteEffect?: string;
  /** Without it, all three. */
  verbs?: Verb[];
  /** By default, `<plural>:read` and `<plural>:write`. */
  permissions?: Partial<Record<'read' | 'write' | Verb, string[]>>;
  /** The column that ties a row to an organization. Without it, or a parent that has one, confined actors are refused. */
  organizationColumn?: string;
  /** False keeps it out of configuration files. */
  config?: ConfigSection<T> | false;
  actions?: Action<T>[];

  // Names that do not follow from `name` and `plural`.
  table?: string;
  path?: string;
  member?: string;
  /** A member that may be longer than a body's usual limit. */
  longMember?: string;
  /** It is another route to the objects of this type, so it has no command and no pages of its own. */
  isAlias?: boolean;

  // Reading
  /** The answer. Without it, the fields with `id` and the times. */
  shape?: z.ZodObject;
  /** Adds columns from other tables. */
  select?(db: Db): Query;
  read?(row: never): T;
  present?(object: T, context: Context): View | Promise<View>;
  nameOf?(object: T): string | undefined;
  /** The ids that the events of an object are filed under. */
  relatedIds?(object: T): RelatedIds;
  /** Each is compared with the column of its name, unless it has a condition. */
  filters?: z.ZodRawShape;
  conditions?: Record<string, (value: string, context: Context) => Condition | Promise<Condition>>;
  beforeList?(context: Context): Promise<void>;
  /** Limits a list to what the actor may see. */
  listCondition?(context: Context, filters: JsonObject): Condition | Promise<Condition>;
  /** Refuses one object that the actor may not see. */
  assertVisible?(context: Context, object: T): void | Promise<void>;
  /** A column that `search` also compares whole, as it does `id`. */
  searchColumn?: string;
  order?: 'oldest' | 'newest';
  /** What the operator should know about an object. */
  warnings?(context: Context, object: T): Text[] | Promise<Text[]>;
  /** How much goes with an object when it is deleted, by type. */
  countDependents?(db: Db, id: string): Promise<Record<string, number>>;

  // Writing
  /** What a create takes. Without it, `fields` and `id`. */
  createFields?: z.ZodObject;
  /** More members of the answer to a create, which `afterSave` gives. */
  createAnswer?: z.ZodRawShape;
  /** The stored object as input. */
  toInput?(object: T): JsonObject;
  /** For each field that is never shown: a value that changes when the field does. */
  writeOnly?(object: T): JsonObject;
  newId?(input: JsonObject, parent: Record<string, string>): string;
  /** Slow work before the transaction: sealing, hashing, asking a provider. */
  prepare?(context: Context, change: Change<T>): Promise<Prepared>;
  /** For a plain object: refuses valid fields that break a rule. */
  beforeSave?(context: Context, fields: JsonObject, change: Change<T, Prepared>): void | Promise<void>;
  /** For any other object: validates a change, also against other rows, and gives the columns to write. */
  toRow?(context: Context, change: Change<T, Prepared>): JsonObject | Promise<JsonObject>;
  /** Writes what is kept outside the row. What it gives is added to the answer. */
  afterSave?(context: Context, object: T, change: Change<T, Prepared>): Promise<SaveAnswer | undefined>;
  /** Slow work before the transaction of a delete. */
  prepareDelete?(context: Context, id: string): Promise<void>;
  beforeDelete?(context: Context, object: T): Promise<void>;
  /** Frees its unique values, if its row must stay until all that depends on it is deleted. */
  release?(context: Context, object: T): Promise<void>;
}

type Defaulted =
  | 'table'
  | 'path'
  | 'member'
  | 'verbs'
  | 'columns'
  | 'shape'
  | 'createFields'
  | 'read'
  | 'present'
  | 'toInput'
  | 'toRow';

/** A definition with its defaults. */
export type Resolved<T = Identified, View = object, Prepared = unknown> = EntityDefinition<T, View, Prepared> &
  Required<Pick<EntityDefinition<T, View, Prepared>, Defaulted>>;

/** What a form needs to edit an object. */
export interface Inspection extends Version {
  values: JsonObject;
  warnings: Text[];
  writeOnly: JsonObject;
}

export type ListAnswer = JsonObject & { next_page_token: string; prev_page_token: string; total_size: number };
export type SaveAnswer = JsonObject & { warnings?: Text[] };

export interface Entity<T = Identified, View = object, Prepared = unknown> extends Resolved<T, View, Prepared> {
  /** The name of its id in a path, such as `organization_id`. */
  idParam: string;
  list: Operation<ListAnswer>;
  get: Operation<Record<string, View>>;
  /** Those that `verbs` lacks are not in the registry. */
  create: Operation<SaveAnswer>;
  update: Operation<SaveAnswer>;
  delete: Operation;
  inspect: Operation<Inspection>;
  dependents: Operation<Record<string, number>>;
  /** Takes `ids`, and answers their names. */
  names: Operation<Map<string, string>>;
  operations: Operation[];
}
