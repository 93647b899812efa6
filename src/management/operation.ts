import type { Logger } from 'pino';
import type { z } from 'zod';
import type { OperationEvent } from '../core/event-types.js';
import { Failure } from '../core/failure.js';
import type { JsonObject } from '../core/json.js';
import type { Store } from '../platform/database/store.js';
import type { Db } from '../platform/database/tables.js';
import type { Activity } from '../platform/events/activity.js';
import type { EventDetails } from '../platform/events/rows.js';
import type { RelatedIds, Trace } from '../platform/events/trace.js';
import type { ScheduledJob } from '../platform/jobs.js';
import type { Actor } from './actor.js';
import type { Registry } from './registry.js';

/** What operations work with. A module that needs more adds a member with `declare module`, and the server provides it. */
export interface Services {
  /** The public origin. */
  base: string;
  store: Store;
  activity: Activity;
  log: Logger;
  /** Deletes the rows of large objects in batches. */
  purging: ScheduledJob;
}

/** The event of a change. An operation may add to it. */
export type ChangeEvent = RelatedIds & EventDetails;

export interface Context extends Services {
  /** In the `run` of a change, this and `store.db` are its transaction. */
  db: Db;
  actor: Actor;
  access: 'read' | 'write';
  trace: Trace;
  event: ChangeEvent;
  /** They are stored in the transaction. At first the list holds only `event`. */
  events: ChangeEvent[];
}

/** Makes a change depend on what a form has shown. */
export interface Precondition {
  /** As `inspect` answered it. */
  version: string;
  /** Stands for what was typed, so that a double click can be told from a conflict. */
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
  /** Bytes, if not a body's usual limit. */
  maxBody?: number;
}

export interface Operation<Answer = unknown, Query = JsonObject, Body = JsonObject, Prepared = unknown> {
  /** Its operationId in OpenAPI, such as createResource. */
  name: string;
  summary: string;
  /** The type of its events, such as resource.create. */
  event: `${string}.${string}`;
  /** A `change` runs in a transaction with its event. A `step` is part of a sign-in, and records its own events. */
  kind: 'read' | 'change' | 'step';
  /** The actor needs one of them. */
  permissions: string[];
  /** It keeps a confined actor within their organization. Without this, such an actor is refused. */
  isConfinable?: boolean;
  /** Without it, only the dashboard can run the operation. */
  route?: Route;
  query?: z.ZodObject & z.ZodType<Query>;
  body?: z.ZodType<Body>;
  /** In place of `body`, if the operation validates the body itself, as a PATCH does after it has merged. */
  rawBody?: z.ZodType;
  /** For OpenAPI, if the body has more rules than `body` checks. */
  describeBody?(registry: Registry): z.ZodType;
  /** For OpenAPI. */
  answer?: z.ZodType;
  /** Slow work before the transaction, such as a request to a provider. It must write nothing that needs an event. */
  prepare?(context: Context, call: Call<Query, Body>): Promise<Prepared>;
  /** In a change, it must await only its own queries: SQLite has one connection, so all other requests wait. */
  run(context: Context, call: Call<Query, Body>, prepared: Prepared): Promise<Answer>;
  /** After the commit. It may complete the answer. */
  finish?(context: Context, answer: Answer): Promise<Answer>;
}

export type OperationHeader = Pick<Operation, 'name' | 'summary' | 'event' | 'kind' | 'permissions' | 'isConfinable'>;

export function defineOperation<Answer, Query = JsonObject, Body = JsonObject, Prepared = undefined>(
  operation: Operation<Answer, Query, Body, Prepared>,
): Operation<Answer> {
  return operation as Operation<Answer>;
}

export const eventOf = ({ event }: Pick<Operation, 'event'>): OperationEvent => event as OperationEvent;

/** Something has changed between `prepare` and the transaction. `execute` then starts again. */
export class ConcurrentChange extends Failure {
  constructor() {
    super('conflict', 'others keep changing the same objects, so nothing was changed; try again');
  }
}

/** Thrown by `run` to answer, and to roll the transaction back. */
export class DryRun extends Error {
  constructor(readonly answer: unknown) {
    super();
  }
}

/** The fields that a body sets, for an event. */
export function changesIn(body: JsonObject): NonNullable<EventDetails['changes']> {
  return Object.entries(body).map(([field, value]) =>
    value === null || typeof value === 'boolean' || typeof value === 'number' ? { field, value } : { field },
  );
}

/** From "get operator_policy", the name getOperatorPolicy and the summary "Get operator policy". */
export function titleOf(words: string): Pick<Operation, 'name' | 'summary'> {
  return {
    name: words.replace(/[ _](\w)/g, (_, letter: string) => letter.toUpperCase()),
    summary: words.replaceAll('_', ' ').replace(/^\w/, (letter) => letter.toUpperCase()),
  };
}
