import type { Context } from 'koa';
import { Failure } from '../../core/failure.js';
import { invalid } from '../../core/fields.js';
import { excerpt } from '../../core/text.js';
import { addToTrace, type RelatedIds, type Trace, traceStep } from '../../platform/events/trace.js';
import { type JsonObject, readBearer } from '../../platform/http/input.js';
import { checkCaller } from './authenticate.js';
import { type ApiServices, type Caller, type Operation, scopesOf } from './operation.js';
import { refuseUnknownInput } from './unknown-input.js';

type Input = Record<'params' | 'query' | 'body', JsonObject>;
type Answer = { warnings?: string[]; operator?: { id: string } };

function involvedInPath(params: JsonObject): RelatedIds {
  const id = (noun: string): string | undefined => (params[`${noun}_id`] ? String(params[`${noun}_id`]) : undefined);
  return {
    resourceId: id('resource'),
    clientId: id('client'),
    userId: id('user'),
    connectionId: id('connection'),
    organizationId: id('organization'),
  };
}

/** Names the fields that were set. Text may be a secret or personal, so only switches and numbers are quoted. */
function describeChange({ summary, selectsByBody }: Operation, { params, body }: Input, { operator }: Answer): string {
  const fields = Object.entries(selectsByBody ? {} : body).map(([name, value]) =>
    value === null || ['boolean', 'number'].includes(typeof value) ? `${name}=${value}` : name,
  );
  // An event has no column for these.
  const id =
    params.secret_id ?? params.key_id ?? params.consent_id ?? params.domain_id ?? params.operator_id ?? operator?.id;
  const subject = [summary, id].filter(Boolean).join(' ');
  return fields.length ? `${subject}: ${fields.join(', ')}` : subject;
}

/** Runs an operation for REST or gRPC. The input is read only once the caller is known. */
export async function perform(
  services: ApiServices,
  ctx: Context,
  operation: Operation,
  read: () => Promise<Input>,
): Promise<object> {
  const trace = traceStep(ctx, operation.type);
  const caller = await checkCaller(services, trace, readBearer(ctx), scopesOf(operation)).catch(
    async (error: unknown) => {
      // A backend's wrong credential must show in the sign-in that it stops.
      const loginRequestId = ctx.params?.login_request_id;
      if (loginRequestId) await services.traceLoginRequest(trace, loginRequestId);
      throw error;
    },
  );
  return performAs(services, caller, trace, operation, await read());
}

/** Runs an operation for a caller who has the right to, and records the change. */
export async function performAs(
  services: ApiServices,
  caller: Caller,
  trace: Trace,
  operation: Operation,
  input: Input,
): Promise<object> {
  const { params, query, body } = input;
  addToTrace(trace, involvedInPath(params));
  refuseUnknownInput(operation, query, body);
  // An empty filter must not mean "everyone": `?sub=$UNSET` would then find the wrong user to sign out.
  const [empty] =
    Object.entries(query).find(([name, value]) => !String(value).trim() && !name.startsWith('page_')) ?? [];
  if (empty !== undefined) throw invalid(`${excerpt(empty)} must not be empty; leave it out to list all`);

  function param(name: string): string {
    const value = String(params[name] ?? '').trim();
    if (!value) throw invalid(`${name} is required`);
    return value;
  }
  const answer: Answer = await operation.run({ caller, trace, param, query, body }).catch((error: unknown) => {
    // Looking for something that is not there is no refusal.
    if (operation.method === 'GET' && error instanceof Failure && error.reason === 'not_found') trace.type = undefined;
    throw error;
  });
  if (operation.method !== 'GET' && !operation.isStep) {
    await services.activity.changed(trace, operation.type, describeChange(operation, input, answer));
  }
  // gRPC has no field for them.
  for (const warning of answer.warnings ?? [])
    services.log.warn({ request_id: trace.requestId, operation: operation.name }, warning);
  return answer;
}
