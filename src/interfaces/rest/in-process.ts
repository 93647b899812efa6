import { Failure } from '../../core/failure.js';
import { type WriteGuard, withGuard } from '../../platform/database/write-guard.js';
import type { Trace } from '../../platform/events/trace.js';
import { checkJson, type JsonObject } from '../../platform/http/input.js';
import type { Request } from '../../sdk/management.js';
import type { ApiServices, Operation } from './operation.js';
import { listOperations } from './operations.js';
import { performAs } from './perform.js';
import { readFilters } from './routes.js';

const ADMIN = { isAdmin: true, reachesAll: true };

/** An operation keeps the database that it was made with, so one with a guard must be made anew. */
function guarded(services: ApiServices, { name }: Operation, guard: WriteGuard): Operation {
  const store = { ...services.store, db: withGuard(services.store.db, guard) };
  return listOperations({ ...services, store }).find((each) => each.name === name) as Operation;
}

/**
 * The management API without HTTP, as an admin. The trace says who that is, and each change is recorded in their name.
 * A guard runs within the transaction of each change.
 */
export function inProcess(
  services: ApiServices,
  operations: Operation[],
): (author: Trace, guard?: WriteGuard) => Request {
  const routes = operations.map((operation) => ({
    operation,
    pattern: new RegExp(`^${operation.path.replace(/\{(\w+)\}/g, '(?<$1>[^/:]+)')}$`),
  }));

  return ({ requestId, actorId, caller }, guard) =>
    async <Answer>(method: string, route: string, body: object = {}) => {
      const [path = '', query = ''] = route.split('?');
      const found = routes.find(({ operation, pattern }) => operation.method === method && pattern.test(path));
      if (!found) throw new Failure('not_found', `the management API has no ${method} ${path}`);
      const operation = guard && method !== 'GET' ? guarded(services, found.operation, guard) : found.operation;
      const segments = Object.entries(found.pattern.exec(path)?.groups ?? {});
      checkJson(body);
      return (await performAs(services, ADMIN, { requestId, actorId, caller }, operation, {
        params: Object.fromEntries(segments.map(([name, value]) => [name, decodeURIComponent(value)])),
        query: readFilters(query),
        body: body as JsonObject,
      })) as Answer;
    };
}
