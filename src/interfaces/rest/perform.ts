import type { Context } from 'koa';
import type { Logger } from 'pino';
import { Failure } from '../../core/index.js';
import { type Actor, can, scopesFor } from '../../management/actor.js';
import type { SaveAnswer } from '../../management/entity.js';
import type { Management } from '../../management/execute.js';
import { eventOf, type Input, type Operation } from '../../management/operation.js';
import { type Trace, traceOf, traceStep } from '../../platform/events/trace.js';
import { asOperatorFailure } from '../../platform/failures.js';
import { readBearer } from '../../platform/http/index.js';
import { challenge } from '../../sdk/challenge.js';
import { TokenError } from '../../sdk/errors.js';

export interface ApiServices {
  base: string;
  management: Management;
  log: Logger;
  actorOfToken(token: string): Promise<Actor>;
  traceLoginRequest(trace: Trace, loginRequestId: string): Promise<unknown>;
}

/** RFC 6750 §3.1: a request that brought no token gets no error code. */
function challenged(error?: string, scope?: string): Record<string, string> {
  return { 'WWW-Authenticate': challenge({ realm: 'postern', error, scope }) };
}

function unauthenticated(description: string, error?: string): Failure {
  return new Failure('invalid_token', `${description}; get one from POST /oauth/token with a management credential`, {
    headers: challenged(error),
  });
}

/** `execute` checks permissions too. This check runs before the body is read, and names the sufficient scopes. */
async function authenticate(services: ApiServices, ctx: Context, { permissions }: Operation): Promise<Actor> {
  const token = readBearer(ctx);
  if (!token) throw unauthenticated('a Bearer token is required');
  const actor = await services.actorOfToken(token).catch((error: unknown) => {
    const isRefusal = error instanceof TokenError || error instanceof Failure;
    throw isRefusal ? unauthenticated(error.message, 'invalid_token') : error;
  });
  traceOf(ctx).actorId = actor.id;
  if (can(actor, ...permissions)) return actor;
  const scopes = scopesFor(permissions);
  throw new Failure('insufficient_scope', `this call needs a credential with ${scopes.join(' or ')}`, {
    headers: challenged('insufficient_scope', scopes[0]),
  });
}

/** Runs an operation for REST or gRPC. The input is read only once the caller is known. */
export async function perform(
  services: ApiServices,
  ctx: Context,
  operation: Operation,
  read: (actor: Actor) => Promise<Input>,
): Promise<object> {
  const trace = traceStep(ctx, eventOf(operation));
  const actor = await authenticate(services, ctx, operation).catch(async (error: unknown) => {
    // A login backend's wrong credential must appear in the timeline of the sign-in that it blocks.
    if (ctx.params?.login_request_id) await services.traceLoginRequest(trace, ctx.params.login_request_id);
    throw error;
  });
  const answer = (await services.management
    .execute(actor, operation, await read(actor), trace)
    .catch((error: unknown) => {
      const failure = asOperatorFailure(error);
      // A read that finds nothing is not recorded as a failure event.
      if (operation.kind === 'read' && failure.reason === 'not_found') trace.type = undefined;
      throw failure;
    })) as SaveAnswer;
  // Warnings are logged, because gRPC responses have no field for them.
  for (const warning of (!answer.dry_run && answer.warnings) || [])
    services.log.warn({ request_id: trace.requestId, operation: operation.name }, String(warning));
  return answer;
}
