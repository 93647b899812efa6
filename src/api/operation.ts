import type { Logger } from 'pino';
import { z } from 'zod';
import { type Involved, involve, type Trace } from '../activity/trace.js';
import type { Actor } from '../directory/actor.js';
import type { Branding } from '../directory/branding.js';
import type { Client } from '../directory/clients/clients.js';
import type { ManagementScope } from '../directory/clients/credentials.js';
import type { Connection } from '../directory/connections/connections.js';
import { type Page, pageQuery } from '../directory/paging.js';
import type { PasswordHasher } from '../directory/password-hasher.js';
import type { JsonObject } from '../http/input.js';
import type { Authority } from '../tokens/authority.js';

export interface ApiServices extends Authority {
  log: Logger;
  /** The bridge's back channel, which login/ owns. */
  postUser(trace: Trace, connectionId: string, loginRequestId: string, body: JsonObject): Promise<object>;
  traceLoginRequest(trace: Trace, loginRequestId: string): Promise<unknown>;
  testLink(connection: Connection): object;
  hasher: PasswordHasher;
  branding: Branding;
  /** Metadata documents are read and fetched in oauth/. */
  pinDocument(clientId: string, document: unknown): Promise<Client>;
}

export interface Caller extends Actor {
  /** The call was let through by postern:admin or postern:read, and not only by a narrower scope. */
  reachesAll: boolean;
}

/** One call, whether it came by REST or by gRPC. */
export interface Call {
  caller: Caller;
  trace: Trace;
  /** The value of a {name} in the path. */
  param(name: string): string;
  query: JsonObject;
  body: JsonObject;
}

export interface Operation {
  /** Its operationId in OpenAPI, such as createResource. */
  name: string;
  summary: string;
  /** The type of its events, such as resource.create. */
  type: string;
  /** It records its own events, as a step of a sign-in does, and is not itself a management change. */
  isStep?: true;
  method: 'GET' | 'POST' | 'PATCH' | 'DELETE';
  /** Under /api/v1. */
  path: string;
  /** Those that may call it, besides postern:admin and, for a GET, postern:read. */
  scopes?: ManagementScope[];
  status?: 201;
  /** The schemas that directory/ checks the input with. */
  query?: z.ZodObject;
  body?: z.ZodType;
  /** The one member that may be longer than a body's usual limit. */
  longMember?: string;
  /** Bytes, if not a body's usual limit. */
  maxBody?: number;
  answer: z.ZodType;
  run(call: Call): Promise<object>;
}

export function scopesOf({ method, scopes = [] }: Operation): ManagementScope[] {
  return method === 'GET' ? [...scopes, 'postern:read'] : scopes;
}

/** What can be done with one kind of object. Each function is given the call, for the ids in its path. */
export interface Collection<T> {
  /** In words, such as "organization client". */
  noun: string;
  /** Ends in the parameter that names one of them. */
  path: string;
  /** The members that one, and a list, are answered under. */
  members: [singular: string, plural: string];
  scopes?: ManagementScope[];
  /** Those that may create and delete, if not `scopes`. */
  ownerScopes?: ManagementScope[];
  shape: z.ZodType;
  present(item: T): object | Promise<object>;
  /** The ids that a change to one is filed under. */
  involved(item: T): Involved;
  longMember?: string;
  warnings?(item: T): Promise<string[]>;
  query?: z.ZodObject;
  list(call: Call): Promise<Page<T>>;
  get(id: string, call: Call): Promise<T>;
  /** `secret` names the member under which a value is answered that is never shown again. */
  create?: { schema: z.ZodType; secret?: string; run(call: Call): Promise<[item: T, secret?: string]> };
  update?: { schema: z.ZodType; run(id: string, call: Call): Promise<T> };
  delete(id: string, call: Call): Promise<void>;
}

export const NOTHING = z.looseObject({});

/** A name, a summary and a type, such as createResourceClient, "Create resource client" and client.create. */
export function titled(words: string): Pick<Operation, 'name' | 'summary' | 'type'> {
  return {
    type: words.replace(/^(\w+).* (\w+?)s?$/, '$2.$1'),
    name: words.replace(/ (\w)/g, (_, letter: string) => letter.toUpperCase()),
    summary: words.replace(/^\w/, (letter) => letter.toUpperCase()),
  };
}

function splitPath(path: string): [all: string, idName: string] {
  const [, all = '', idName = ''] = /^(.*)\/\{(\w+)\}$/.exec(path) ?? [];
  return [all, idName];
}

export function readingOperations<T>(collection: Omit<Collection<T>, 'involved' | 'delete'>): Operation[] {
  const {
    noun,
    path,
    members: [singular, plural],
    scopes,
    shape,
    present,
  } = collection;
  const [all, idName] = splitPath(path);
  return [
    {
      ...titled(`list ${noun}s`),
      method: 'GET',
      path: all,
      scopes,
      query: collection.query ?? pageQuery,
      answer: z.looseObject({
        [plural]: z.array(shape),
        next_page_token: z.string(),
        prev_page_token: z.string(),
        total_size: z.int(),
      }),
      async run(call) {
        const page = await collection.list(call);
        const tokens = { next_page_token: page.nextPageToken, prev_page_token: page.prevPageToken };
        return { [plural]: await Promise.all(page.items.map(present)), ...tokens, total_size: page.totalSize };
      },
    },
    {
      ...titled(`get ${noun}`),
      method: 'GET',
      path,
      scopes,
      answer: z.looseObject({ [singular]: shape }),
      run: async (call) => ({ [singular]: await present(await collection.get(call.param(idName), call)) }),
    },
  ];
}

/** The five operations that all kinds of object share, in the same form. */
export function operationsOf<T>(collection: Collection<T>): Operation[] {
  const {
    noun,
    path,
    members: [singular],
    scopes,
    shape,
    present,
    create,
    update,
  } = collection;
  const [all, idName] = splitPath(path);
  const one = z.looseObject({ [singular]: shape });
  const saved = collection.warnings ? one.extend({ warnings: z.array(z.string()).optional() }) : one;

  async function answerSaved({ trace }: Call, item: T, secret?: string): Promise<object> {
    involve(trace, collection.involved(item));
    const warnings = await collection.warnings?.(item);
    return {
      [singular]: await present(item),
      ...(create?.secret && { [create.secret]: secret }),
      warnings: warnings?.length ? warnings : undefined,
    };
  }

  const operations: (Operation | undefined)[] = [
    ...readingOperations(collection),
    create && {
      ...titled(`create ${noun}`),
      method: 'POST',
      path: all,
      scopes: collection.ownerScopes ?? scopes,
      status: 201,
      body: create.schema,
      longMember: collection.longMember,
      answer: create.secret ? saved.extend({ [create.secret]: z.string().optional() }) : saved,
      run: async (call) => answerSaved(call, ...(await create.run(call))),
    },
    update && {
      ...titled(`update ${noun}`),
      method: 'PATCH',
      path,
      scopes,
      body: update.schema,
      longMember: collection.longMember,
      answer: saved,
      run: async (call) => answerSaved(call, await update.run(call.param(idName), call)),
    },
    {
      ...titled(`delete ${noun}`),
      method: 'DELETE',
      path,
      scopes: collection.ownerScopes ?? scopes,
      answer: NOTHING,
      async run(call) {
        involve(call.trace, collection.involved(await collection.get(call.param(idName), call)));
        await collection.delete(call.param(idName), call);
        return {};
      },
    },
  ];
  return operations.filter((operation) => operation !== undefined);
}
