import type { z } from 'zod';
import type { JsonObject, Text } from '../core/index.js';
import type { Db } from '../platform/database/index.js';
import type { RelatedIds } from '../platform/events/trace.js';
import type { ConfigSection } from './config-section.js';
import type { Call, Context, Method, Operation } from './operation.js';
import type { Condition, Query, StoredObject } from './rows.js';
import type { SearchColumn } from './search.js';
import type { Version } from './versions.js';

export interface Identified {
  id: string;
}

/** An object that needs no TypeScript type of its own. */
export type PlainObject = StoredObject<JsonObject> & { parent: Record<string, string> };

/** One create or update, as an entity's hooks see it. */
export interface Change<T, Prepared = undefined> {
  id: string;
  /** Such as `{ organization_id }`, for a new object under another. */
  parent: Record<string, string>;
  /** What the caller sent. */
  input: JsonObject;
  /** The input, merged over the stored values. */
  values: JsonObject;
  /** Undefined for a new object. In `toRow` and `afterSave`, the object's row is locked. */
  before: T | undefined;
  prepared: Prepared;
  isFromFile?: boolean;
}

/** An operation on one object. `execute` finds the object, and locks its row. */
export interface Action<T, Body = JsonObject, Prepared = unknown, Answer extends object = object>
  extends Pick<
    Operation<Answer, JsonObject, Body, Prepared>,
    'name' | 'summary' | 'event' | 'rawBody' | 'answer' | 'prepare' | 'finish'
  > {
  /** Appended to the object's path, such as `:revoke` or `/secrets`. */
  path: string;
  /** Default: POST. */
  method?: Method;
  status?: 201;
  /** Default: the entity's write permissions. */
  permissions?: string[];
  body?: z.ZodType<Body>;
  run(context: Context, object: T, call: Call<JsonObject, Body>, prepared: Prepared): Promise<Answer>;
}

export interface Problem {
  /** A few words, for a list. */
  summary: string;
  message: Text;
}

export type Verb = 'create' | 'update' | 'delete';

/** One type of object. A plain object needs only the first five members. */
export interface EntityDefinition<T, View, Prepared> {
  /** In lower case, such as `organization`. Also names the entity's events, and its member in API responses. */
  name: string;
  /** Also names the entity's table, route, command, permissions and section of a configuration file. */
  plural: string;
  idPrefix: string;
  /** One sentence, for help texts and the dashboard. */
  description: string;
  /** The fields that an update accepts. */
  fields: z.ZodObject;

  /** The entity that owns these objects. Their route is nested under the parent's route. */
  parent?: Entity;
  /** The columns of a list: the response member for each heading. Default: the first few fields. */
  columns?: Record<string, string>;
  /** What is lost with a deleted object, such as "its clients go with it". */
  deleteEffect?: string;
  /** Default: all three verbs. */
  verbs?: Verb[];
  /** Default: `<plural>:read` and `<plural>:write`. */
  permissions?: Partial<Record<'read' | 'write' | Verb, string[]>>;
  /** The column with the organization's id. Confined actors are refused unless the entity or its parent has this. */
  organizationColumn?: string;
  /** False keeps the entity out of configuration files. */
  config?: ConfigSection<T> | false;
  actions?: Action<T>[];

  // Names that do not follow from `name` and `plural`.
  table?: string;
  path?: string;
  member?: string;
  /** A member that may be longer than a body's usual limit. */
  longMember?: string;
  /** The entity is only a second route to another entity's objects, so it gets no command and no pages. */
  isAlias?: boolean;

  // Reading
  /** The schema of the object in API responses. Default: the fields, `id` and the timestamps. */
  shape?: z.ZodObject;
  /** Adds columns from other tables. */
  select?(db: Db): Query;
  read?(row: never): T;
  present?(object: T, context: Context): View | Promise<View>;
  nameOf?(object: T): string | undefined;
  /** The event of a delete keeps the object's name. Not for people, whose names must go with them. */
  keepsName?: boolean;
  /** The ids that are stored with the object's events, so that events can be filtered by them. */
  relatedIds?(object: T): RelatedIds;
  /** A filter is compared with the column of the same name, unless `conditions` has an entry for the filter. */
  filters?: z.ZodRawShape;
  conditions?: Record<string, (value: string, context: Context) => Condition | Promise<Condition>>;
  beforeList?(context: Context): Promise<void>;
  /** Limits a list to what the actor may see. */
  listCondition?(context: Context, filters: JsonObject): Condition | Promise<Condition>;
  /** Throws if the actor may not see the object. */
  assertVisible?(context: Context, object: T): void | Promise<void>;
  /** A second column, besides `id`, that `search` matches: as a whole, or by a part of at least `minPart` characters. */
  searchColumn?: SearchColumn;
  order?: 'oldest' | 'newest';
  /** What the operator should know about an object. */
  warnings?(context: Context, object: T): Text[] | Promise<Text[]>;
  /** Why an enabled object cannot work. */
  problems?(context: Context, object: T): Promise<Problem[]>;
  /** Counts, by type, the objects that are deleted together with this object. */
  countDependents?(db: Db, id: string): Promise<Record<string, number>>;

  // Writing
  /** The fields that a create accepts. Default: `fields` and `id`. */
  createFields?: z.ZodObject;
  /** Extra members of the response to a create. `afterSave` returns their values. */
  createAnswer?: z.ZodRawShape;
  /** Converts the stored object back to input fields. */
  toInput?(object: T): JsonObject;
  /** For each field that is never shown: a value that changes when the field does. */
  writeOnly?(object: T): JsonObject;
  newId?(input: JsonObject, parent: Record<string, string>): string;
  /** Slow work before the transaction, such as encrypting, hashing or calling a provider. */
  prepare?(context: Context, change: Change<T>): Promise<Prepared>;
  /** For a plain object: text fields that also have a column with a unique index. */
  unique?: string[];
  /** For a plain object: throws if fields that passed the schema break another rule. */
  beforeSave?(context: Context, fields: JsonObject, change: Change<T, Prepared>): void | Promise<void>;
  /** For any other object: validates a change, also against other rows, and returns the columns to write. */
  toRow?(context: Context, change: Change<T, Prepared>): JsonObject | Promise<JsonObject>;
  /** Writes related rows. The return value is added to the response. */
  afterSave?(context: Context, object: T, change: Change<T, Prepared>): Promise<SaveAnswer | undefined>;
  /** What an update or a delete breaks, besides the access that its impact counts. A delete has no `after`. */
  effects?(context: Context, before: T, after: T | undefined): Text[] | Promise<Text[]>;
  /** Slow work before the transaction of a delete. */
  prepareDelete?(context: Context, id: string): Promise<void>;
  beforeDelete?(context: Context, object: T): Promise<void>;
  /** Frees the object's unique values when its row must stay until the dependent rows are deleted in batches. */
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
  /** The name of the id parameter in a path, such as `organization_id`. */
  idParam: string;
  list: Operation<ListAnswer>;
  get: Operation<Record<string, View>>;
  /** The registry has `create`, `update` and `delete` only if `verbs` lists them. */
  create: Operation<SaveAnswer>;
  update: Operation<SaveAnswer>;
  delete: Operation;
  inspect: Operation<Inspection>;
  dependents: Operation<Record<string, number>>;
  /** Takes `ids`, and returns the name of each object. */
  names: Operation<Map<string, string>>;
  operations: Operation[];
}
