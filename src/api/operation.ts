import type { ManagementScope } from '../directory/clients/credentials.js';
import type { Page } from '../directory/paging.js';
import type { JsonObject } from '../http/input.js';
import type { Authority } from '../tokens/authority.js';

export interface ApiServices extends Authority {
  /** The bridge's back channel, which login/ owns. */
  postUser(connectionId: string, loginRequestId: string, body: JsonObject): Promise<object>;
}

export interface Call {
  /** The value of a {name} in the path. */
  param(name: string): string;
  query: JsonObject;
  body: JsonObject;
}

export interface Operation {
  method: 'GET' | 'POST' | 'PATCH' | 'DELETE';
  /** Under /api/v1. */
  path: string;
  /** Those that may call it, besides postern:admin and, for a GET, postern:read. */
  scopes?: ManagementScope[];
  status?: 201;
  run(call: Call): Promise<object>;
}

/** What can be done with one kind of object. Each function is given the call, for the ids in its path. */
export interface Collection<T> {
  path: string;
  singular: string;
  plural: string;
  scopes?: ManagementScope[];
  present(item: T): object | Promise<object>;
  list(call: Call): Promise<Page<T>>;
  get(id: string, call: Call): Promise<T>;
  /** May return more members for the answer, such as a secret. */
  create?(call: Call): Promise<[item: T, more?: object]>;
  update?(id: string, call: Call): Promise<T>;
  delete(id: string, call: Call): Promise<void>;
  deleteScopes?: ManagementScope[];
}

/** The five operations that all kinds of object share, in the same form. */
export function operationsOf<T>(collection: Collection<T>): Operation[] {
  const { path, singular, plural, scopes, present, create, update } = collection;
  const one = `${path}/{id}`;
  const answer = async (item: T, more?: object): Promise<object> => ({ [singular]: await present(item), ...more });

  const operations: (Operation | undefined)[] = [
    {
      method: 'GET',
      path,
      scopes,
      async run(call) {
        const { items, nextPageToken, totalSize } = await collection.list(call);
        return {
          [plural]: await Promise.all(items.map(present)),
          next_page_token: nextPageToken,
          total_size: totalSize,
        };
      },
    },
    create && { method: 'POST', path, scopes, status: 201, run: async (call) => answer(...(await create(call))) },
    { method: 'GET', path: one, scopes, run: async (call) => answer(await collection.get(call.param('id'), call)) },
    update && { method: 'PATCH', path: one, scopes, run: async (call) => answer(await update(call.param('id'), call)) },
    {
      method: 'DELETE',
      path: one,
      scopes: collection.deleteScopes ?? scopes,
      run: (call) => collection.delete(call.param('id'), call).then(() => ({})),
    },
  ];
  return operations.filter((operation) => operation !== undefined);
}
