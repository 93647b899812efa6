import { z } from 'zod';
import { type Page, pageQuery } from '../../management/paging.js';
import type { ManagementScope } from '../../modules/credentials/credentials.js';
import { addToTrace, type RelatedIds } from '../../platform/events/trace.js';
import { type Call, NOTHING, type Operation, titled } from './operation.js';

// The operations that every kind of object has, made from one description of it.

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
  involved(item: T): RelatedIds;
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
    addToTrace(trace, collection.involved(item));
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
        addToTrace(call.trace, collection.involved(await collection.get(call.param(idName), call)));
        await collection.delete(call.param(idName), call);
        return {};
      },
    },
  ];
  return operations.filter((operation) => operation !== undefined);
}
