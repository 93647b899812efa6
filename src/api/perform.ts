import type { Context } from 'koa';
import { invalid } from '../directory/fields.js';
import { type JsonObject, readBearer } from '../http/input.js';
import { excerpt } from '../http/text.js';
import { checkCaller } from './authenticate.js';
import { type ApiServices, type Operation, scopesOf } from './operation.js';

type Input = Record<'params' | 'query' | 'body', JsonObject>;

/** Runs an operation for REST or gRPC. The input is read only once the caller is known. */
export async function perform(
  services: ApiServices,
  ctx: Context,
  operation: Operation,
  read: () => Promise<Input>,
): Promise<object> {
  const caller = await checkCaller(services, readBearer(ctx), scopesOf(operation));
  const { params, query, body } = await read();
  // An empty filter must not mean "everyone": `?sub=$UNSET` would then find the wrong user to sign out.
  const [empty] =
    Object.entries(query).find(([name, value]) => !String(value).trim() && !name.startsWith('page_')) ?? [];
  if (empty !== undefined) throw invalid(`${excerpt(empty)} must not be empty; leave it out to list all`);

  function param(name: string): string {
    const value = String(params[name] ?? '').trim();
    if (!value) throw invalid(`${name} is required`);
    return value;
  }
  const answer: { warnings?: string[] } = await operation.run({ caller, param, query, body });
  // gRPC has no field for them.
  for (const warning of answer.warnings ?? []) services.log.warn({ operation: operation.name }, warning);
  return answer;
}
