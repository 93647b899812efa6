import type { Logger } from 'pino';
import type { z } from 'zod';
import { Failure, type JsonObject, type OperationEvent } from '../core/index.js';
import type { Text } from '../core/message.js';
import type { Db, Store } from '../platform/database/index.js';
import type { Activity } from '../platform/events/activity.js';
import type { EventDetails } from '../platform/events/rows.js';
import type { RelatedIds, Trace } from '../platform/events/trace.js';
import type { ScheduledJob } from '../platform/jobs.js';
import type { Actor } from './actor.js';
import type { Registry } from './registry.js';

/** The dependencies of operations. A module adds its own with `declare module`, and the server provides them. */
export interface Services {
  /** The public origin. */
  base: string;
  store: Store;
  activity: Activity;
  log: Logger;
  /** Deletes the rows of large objects in batches. */
  purging: ScheduledJob;
}

/** The event of a change. An operation may add details to the event. It has its `id` in `finish`. */
export type ChangeEvent = RelatedIds & EventDetails & { id?: string };

export interface Context extends Services {
  /** In the `run` of a change, `db` and `store.db` are the change's transaction. */
  db: Db;
  actor: Actor;
  access: 'read' | 'write';
  trace: Trace;
  event: ChangeEvent;
  /** The events to store in the transaction. At first the list contains only `event`. */
  events: ChangeEvent[];
  /** What the change breaks, besides the access that its impact counts. A dry run reports these. */
  effects: Text[];
}

export const inTransaction = (context: Context, db: Db): Context => ({
  ...context,
  db,
  store: { ...context.store, db },
});

/** Optimistic locking: the change succeeds only if the object is still as the form showed it. */
export interface Precondition {
  /** The version that `inspect` returned. */
  version: string;
  /** Identifies the submitted values, so that a double click is not mistaken for a conflict. */
  submission: string;
}

export interface Input {
  /** The ids that the route has in its path. */
  params?: JsonObject;
  query?: JsonObject;
  body?: JsonObject;
  precondition?: Precondition;
}

/** The input, once `execute` has validated it. */
export interface Call<Query = JsonObject, Body = JsonObject> {
  param(name: string): string;
  query: Query;
  body: Body;
  isDryRun: boolean;
  precondition?: Precondition;
}

export type Method = 'GET' | 'POST' | 'PATCH' | 'DELETE';

export interface Route {
  method: Method;
  /** Under /api/v1. */
  path: string;
  status?: 201;
  /** The one member that may be longer than a body's usual limit. */
  longMember?: string;
  /** In bytes. Overrides the usual limit on the size of a body. */
  maxBody?: number;
}

export interface Operation<Answer = unknown, Query = JsonObject, Body = JsonObject, Prepared = unknown> {
  /** The operationId in OpenAPI, such as createResource. */
  name: string;
  summary: string;
  /** The event type, such as resource.create. */
  event: `${string}.${string}`;
  /** A `change` runs in a transaction with its event. A `step` is part of a sign-in, and records its own events. */
  kind: 'read' | 'change' | 'step';
  /** The actor needs at least one of these permissions. */
  permissions: string[];
  /** True if the operation limits a confined actor to their organization. Otherwise confined actors are refused. */
  isConfinable?: boolean;
  /** Without a route, only the dashboard can run the operation. */
  route?: Route;
  query?: z.ZodObject & z.ZodType<Query>;
  body?: z.ZodType<Body>;
  /** Replaces `body` if the operation validates the body itself, as a PATCH does after merging. */
  rawBody?: z.ZodType;
  /** For OpenAPI, if the body has more rules than `body` checks. */
  describeBody?(registry: Registry): z.ZodType;
  /** For OpenAPI. */
  answer?: z.ZodType;
  /** Set if the change takes `?dry_run=true`: the members of its answer that a dry run keeps. Never list a secret. */
  dryRunMembers?: string[];
  /** Slow work before the transaction, such as a request to a provider. It must write nothing that needs an event. */
  prepare?(context: Context, call: Call<Query, Body>): Promise<Prepared>;
  /** A change must await only its own queries: SQLite has one connection, so all other requests wait meanwhile. */
  run(context: Context, call: Call<Query, Body>, prepared: Prepared): Promise<Answer>;
  /** Runs after the commit, and may add to the response. */
  finish?(context: Context, answer: Answer, prepared: Prepared): Promise<Answer>;
}

export type OperationHeader = Pick<
  Operation,
  'name' | 'summary' | 'event' | 'kind' | 'permissions' | 'isConfinable' | 'dryRunMembers'
>;

export function defineOperation<Answer, Query = JsonObject, Body = JsonObject, Prepared = undefined>(
  operation: Operation<Answer, Query, Body, Prepared>,
): Operation<Answer> {
  return operation as Operation<Answer>;
}

/** The header of an operation that only reads and has no route, such as "count events". A refusal of it is no event. */
export function reading(words: string, permission: string): OperationHeader {
  return { ...titleOf(words), event: 'dashboard.request', kind: 'read', permissions: [permission] };
}

export const eventOf = ({ event }: Pick<Operation, 'event'>): OperationEvent => event as OperationEvent;

/** The data changed between `prepare` and the transaction. `execute` catches this error and retries. */
export class ConcurrentChange extends Failure {
  constructor() {
    super('conflict', 'others keep changing the same objects, so nothing was changed; try again');
  }
}

/** The fields that a body sets, for an event. */
export function changesIn(body: JsonObject): NonNullable<EventDetails['changes']> {
  return Object.entries(body).map(([field, value]) =>
    value === null || typeof value === 'boolean' || typeof value === 'number' ? { field, value } : { field },
  );
}

/** Turns "get operator_policy" into the name getOperatorPolicy and the summary "Get operator policy". */
export function titleOf(words: string): Pick<Operation, 'name' | 'summary'> {
  return {
    name: words.replace(/[ _](\w)/g, (_, letter: string) => letter.toUpperCase()),
    summary: words.replaceAll('_', ' ').replace(/^\w/, (letter) => letter.toUpperCase()),
  };
}
