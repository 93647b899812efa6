import { z } from 'zod';
import { Failure, invalid, type JsonObject } from '../core/index.js';
import { parse } from '../core/validation.js';
import { isDeadlock, isDuplicate } from '../platform/database/index.js';
import { addToTrace, idsInColumns, relatedIdsIn, type Trace } from '../platform/events/trace.js';
import { type Actor, checkPermission } from './actor.js';
import { dryRun, queryOf } from './dry-run.js';
import {
  type Call,
  type ChangeEvent,
  ConcurrentChange,
  type Context,
  eventOf,
  type Input,
  inTransaction,
  type Operation,
  type Services,
} from './operation.js';
import type { Registry } from './registry.js';

const MAX_ATTEMPTS = 10;

/** The interfaces get only this object, and no access to the database. */
export interface Management {
  registry: Registry;
  /** The only way to read or change an object. Pass the request's `trace` to have a refusal recorded as an event. */
  execute<Answer>(actor: Actor, operation: Operation<Answer>, input?: Input, trace?: Trace): Promise<Answer>;
}

function authorize(actor: Actor, { permissions, isConfinable }: Operation): void {
  checkPermission(actor, ...permissions);
  if (actor.organizationId && !isConfinable)
    throw new Failure('insufficient_scope', 'this reaches beyond your organization');
}

/** An unknown field is an error. If the field were ignored, the call could do more than the caller meant. */
function refuseUnknown(given: JsonObject, schema: z.ZodType | undefined, what: string): void {
  const isStrict = schema instanceof z.ZodObject && schema.def.catchall instanceof z.ZodNever;
  const known = isStrict ? Object.keys(schema.shape) : [];
  const unknown = Object.keys(given).find((name) => !known.includes(name));
  if (unknown === undefined || (schema && !isStrict)) return;
  throw invalid(
    [unknown],
    `is not known here; ${known.length ? `use ${known.join(', ')}` : `this call takes no ${what}`}`,
  );
}

function validate(operation: Operation, { params = {}, query = {}, body = {}, precondition }: Input): Call {
  const querySchema = queryOf(operation);
  refuseUnknown(query, querySchema, 'query parameters');
  refuseUnknown(body, operation.body ?? operation.rawBody, 'fields in its body');
  // An empty filter must not mean "everyone": `?sub=$UNSET` would then find the wrong user to sign out.
  const empty = Object.keys(query).find((name) => !String(query[name]).trim() && !name.startsWith('page_'));
  if (empty !== undefined)
    throw invalid([empty], `must not be empty${operation.kind === 'read' ? '; leave it out to list all' : ''}`);
  const parsed = {
    query: querySchema ? parse(querySchema, query) : query,
    body: operation.body ? parse(operation.body, body) : body,
  };
  return {
    param(name) {
      const value = String(params[name] ?? '').trim();
      if (!value) throw invalid(name, 'is required');
      return value;
    },
    ...parsed,
    isDryRun: parsed.query.dry_run === true || parsed.body.dry_run === true,
    precondition,
  };
}

function contextOf(services: Services, actor: Actor, trace: Trace, operation: Operation): Context {
  const event = { type: eventOf(operation), message: operation.summary, ...relatedIdsIn(trace) };
  const access = operation.kind === 'read' ? 'read' : 'write';
  return { ...services, db: services.store.db, actor, access, trace, event, events: [event], effects: [] };
}

/** Such as "Update domain dom_123: name, disabled=true". */
function messageOf({ message, objectId, changes = [], ...ids }: ChangeEvent): string {
  const subject = objectId && !Object.values(ids).includes(objectId) ? `${message} ${objectId}` : message;
  const fields = changes.map(({ field, value }) => (value === undefined ? field : `${field}=${value}`));
  return fields.length ? `${subject}: ${fields.join(', ')}` : subject;
}

async function commitChange<Answer>(context: Context, operation: Operation<Answer>, call: Call): Promise<Answer> {
  const { activity, actor, trace } = context;
  const prepared = await operation.prepare?.(context, call);
  const answer = await activity.commit(async (db, record) => {
    const result = await operation.run(inTransaction(context, db), call, prepared);
    for (const event of context.events)
      event.id = record({ ...event, actorId: actor.id, caller: trace.caller }, { ...event, message: messageOf(event) });
    return result;
  });
  return (await operation.finish?.(context, answer, prepared)) ?? answer;
}

export function createManagement(services: Services): Management {
  return {
    registry: services.registry,
    async execute(actor, operation, input = {}, trace = {}) {
      authorize(actor, operation);
      addToTrace(trace, idsInColumns(input.params ?? {}));
      const call = validate(operation, input);
      // A dry run changes nothing, so its refusal is no event either.
      if (call.isDryRun) trace.type = undefined;
      const newContext = (): Context => contextOf(services, actor, trace, operation);
      if (operation.kind !== 'change') return operation.run(newContext(), call, undefined);
      for (let attempt = 1; ; attempt++) {
        try {
          if (call.isDryRun) return (await dryRun(newContext, operation, call)) as never;
          return await commitChange(newContext(), operation, call);
        } catch (error) {
          // After a duplicate key, the next attempt sees the other row, and can name that row in its error.
          const isRace = error instanceof ConcurrentChange || isDuplicate(error) || isDeadlock(error);
          if (!isRace || attempt === MAX_ATTEMPTS) throw error;
        }
      }
    },
  };
}
