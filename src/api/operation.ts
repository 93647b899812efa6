import type { Logger } from 'pino';
import { z } from 'zod';
import type { Actor } from '../directory/actor.js';
import type { ManagementScope } from '../directory/clients/credentials.js';
import { type Page, pageQuery } from '../directory/paging.js';
import type { JsonObject } from '../http/input.js';
import type { Authority } from '../tokens/authority.js';

export interface ApiServices extends Authority {
  log: Logger;
  /** The bridge's back channel, which login/ owns. */
  postUser(connectionId: string, loginRequestId: string, body: JsonObject): Promise<object>;
}

export interface Caller extends Actor {
  /** The call was let through by postern:admin or postern:read, and not only by a narrower scope. */
  reachesAll: boolean;
}

/** One call, whether it came by REST or by gRPC. */
export interface Call {
  caller: Caller;
  /** The value of a {name} in the path. */
  param(name: string): string;
  query: JsonObject;
  body: JsonObject;
}

export interface Operation {
  /** Its operationId in OpenAPI, such as createResource. */
  name: string;
  summary: string;
  method: 'GET' | 'POST' | 'PATCH' | 'DELETE';
  /** Under /api/v1. */
  path: string;
  /** Those that may call it, besides postern:admin and, for a GET, postern:read. */
  scopes?: ManagementScope[];
  status?: 201;
  /** The schemas that directory/ checks the input with. */
  query?: z.ZodObject;
  body?: z.ZodType;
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
  deleteScopes?: ManagementScope[];
  shape: z.ZodType;
  present(item: T): object | Promise<object>;
  warnings?(item: T): Promise<string[]>;
  query?: z.ZodObject;
  list(call: Call): Promise<Page<T>>;
  get(id: string, call: Call): Promise<T>;
  create?: { schema: z.ZodType; hasSecret?: true; run(call: Call): Promise<[item: T, plainSecret?: string]> };
  update?: { schema: z.ZodType; run(id: string, call: Call): Promise<T> };
  delete(id: string, call: Call): Promise<void>;
}

export const NOTHING = z.looseObject({});

/** A name and a summary, such as createResourceClient and "Create resource client". */
export function titled(words: string): Pick<Operation, 'name' | 'summary'> {
  return {
    name: words.replace(/ (\w)/g, (_, letter: string) => letter.toUpperCase()),
    summary: words.replace(/^\w/, (letter) => letter.toUpperCase()),
  };
}

/** The five operations that all kinds of object share, in the same form. */
export function operationsOf<T>(collection: Collection<T>): Operation[] {
  const {
    noun,
    path,
    members: [singular, plural],
    scopes,
    shape,
    present,
    create,
    update,
  } = collection;
  const [, all = '', idName = ''] = /^(.*)\/\{(\w+)\}$/.exec(path) ?? [];
  const one = z.looseObject({ [singular]: shape });
  const saved = collection.warnings ? one.extend({ warnings: z.array(z.string()).optional() }) : one;

  async function answerSaved(item: T, plainSecret?: string): Promise<object> {
    const warnings = await collection.warnings?.(item);
    return {
      [singular]: await present(item),
      plain_secret: plainSecret,
      warnings: warnings?.length ? warnings : undefined,
    };
  }

  const operations: (Operation | undefined)[] = [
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
    create && {
      ...titled(`create ${noun}`),
      method: 'POST',
      path: all,
      scopes,
      status: 201,
      body: create.schema,
      answer: create.hasSecret ? saved.extend({ plain_secret: z.string().optional() }) : saved,
      run: async (call) => answerSaved(...(await create.run(call))),
    },
    {
      ...titled(`get ${noun}`),
      method: 'GET',
      path,
      scopes,
      answer: one,
      run: async (call) => ({ [singular]: await present(await collection.get(call.param(idName), call)) }),
    },
    update && {
      ...titled(`update ${noun}`),
      method: 'PATCH',
      path,
      scopes,
      body: update.schema,
      answer: saved,
      run: async (call) => answerSaved(await update.run(call.param(idName), call)),
    },
    {
      ...titled(`delete ${noun}`),
      method: 'DELETE',
      path,
      scopes: collection.deleteScopes ?? scopes,
      answer: NOTHING,
      run: (call) => collection.delete(call.param(idName), call).then(() => ({})),
    },
  ];
  return operations.filter((operation) => operation !== undefined);
}
