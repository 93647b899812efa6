import type { Context } from 'koa';
import type { Failure } from '../core/index.js';
import { advertisedScopes } from '../modules/resources/resources.js';
import { requestIdOf } from '../platform/http/index.js';
import { challenge } from '../sdk/challenge.js';
import { readAuthorization } from '../sdk/dpop.js';
import type { GatewayResource } from './caller.js';
import { jsonRpcError, type PostedBody } from './messages.js';
import { scopesNeeded } from './policy.js';

export const ROOT_METADATA_PATH = '/.well-known/oauth-protected-resource';
export const METADATA_PATH = `${ROOT_METADATA_PATH}/mcp`;

/** RFC 6750 §3. A 401 tells the client to sign in, and a 403 tells the client to ask for more scopes. */
export function sendChallenge(
  base: string,
  ctx: Context,
  { fields }: GatewayResource,
  failure: Failure,
  posted?: PostedBody,
): void {
  const { status, error, message: error_description, reason } = failure;
  const { token, isDpop } = readAuthorization(ctx.get('authorization'));
  const scopes = status === 403 ? scopesNeeded(fields.gateway, posted?.messages ?? []) : advertisedScopes(fields);
  const parameters = {
    // A request that brought no token gets no error code.
    ...(token && { error, error_description }),
    resource_metadata: `${base}${METADATA_PATH}/${fields.gateway.slug}`,
    scope: scopes.join(' '),
  };
  ctx.status = status;
  ctx.set('WWW-Authenticate', challenge(parameters, isDpop));
  ctx.body = { error, error_description, reason, request_id: requestIdOf(ctx) };
}

const FINAL_REFUSALS = ['scope_not_allowed', 'tool_blocked'];

/** Any other failure is a JSON-RPC error, for each request that was posted. */
export function sendJsonRpcError(ctx: Context, failure: Failure, posted?: PostedBody): void {
  const errors = posted?.messages.flatMap(({ id }) => (id === undefined ? [] : jsonRpcError(ctx, id, failure))) ?? [];
  // Some clients sign in again after any 403, and others show only the status.
  ctx.status = errors.length && FINAL_REFUSALS.includes(failure.reason) ? 200 : failure.status;
  ctx.set(failure.headers);
  ctx.body = posted?.isBatch && errors.length ? errors : (errors[0] ?? jsonRpcError(ctx, null, failure));
}
