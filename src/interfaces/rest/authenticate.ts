import type { Authority } from '../../auth/tokens/authority.js';
import { checkMachineToken } from '../../auth/tokens/presented-tokens.js';
import { Failure } from '../../core/failure.js';
import { type ManagementScope, permits } from '../../modules/credentials/credentials.js';
import type { Trace } from '../../platform/events/trace.js';
import { challenge } from '../../sdk/challenge.js';
import { TokenError } from '../../sdk/errors.js';
import type { Caller } from './operation.js';

/** RFC 6750 §3.1: a request that brought no token gets no error code. */
function challenged(error?: string, scope?: string): Record<string, string> {
  return { 'WWW-Authenticate': challenge({ realm: 'postern', error, scope }) };
}

function unauthenticated(description: string, error?: string): Failure {
  return new Failure('invalid_token', `${description}; get one from POST /oauth/token with a management credential`, {
    headers: challenged(error),
  });
}

async function readCredential(
  authority: Authority,
  trace: Trace,
  token: string,
): Promise<{ held: string[]; connectionId?: string }> {
  const { base, keys } = authority;
  const { claims } = await keys.verify(token, { issuer: base, audience: base });
  const { client } = await checkMachineToken(authority, claims);
  // All issuers share keys and admins choose audiences, so the client's kind decides and not the claims.
  if (client.kind !== 'credential') throw new Failure('invalid_token', "the token is not a management credential's");
  trace.actorId = client.id;
  const { scopes, connection_id: connectionId } = client.fields;
  return { held: claims.scopes.filter((scope) => scopes.includes(scope)), connectionId };
}

/** Lets only a live management credential through, with one of `wanted` both in its token and still on itself. */
export async function checkCaller(
  authority: Authority,
  trace: Trace,
  token: string | undefined,
  wanted: ManagementScope[],
): Promise<Caller> {
  if (!token) throw unauthenticated('a Bearer token is required');
  const { held, connectionId } = await readCredential(authority, trace, token).catch((error: unknown) => {
    throw error instanceof TokenError || error instanceof Failure
      ? unauthenticated(error.message, 'invalid_token')
      : error;
  });
  const broad = wanted.filter((scope) => scope === 'postern:read');
  if (permits(held, wanted)) return { isAdmin: permits(held, []), reachesAll: permits(held, broad), connectionId };
  throw new Failure(
    'insufficient_scope',
    `this call needs a credential with ${[...wanted, 'postern:admin'].join(' or ')}`,
    { headers: challenged('insufficient_scope', wanted[0] ?? 'postern:admin') },
  );
}
