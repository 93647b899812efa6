import type { Context } from 'koa';
import { Failure } from '../../core/index.js';
import type { VerifiedToken } from '../../modules/keys/verifier.js';
import { type Db, prepared, type Tables } from '../../platform/database/index.js';
import { checkBinding, type ProofRequest } from '../../sdk/dpop.js';
import { TokenError } from '../../sdk/errors.js';
import type { Expectations } from '../../sdk/verify.js';
import type { Authority } from './authority.js';

// The SDK's checks of a token and its DPoP proof, for a request to Postern itself.

const insertUsedId = prepared((db, row: Tables['used_proofs']) =>
  db
    .insertInto('used_proofs')
    .values(row)
    .onConflict((conflict) => conflict.column('id').doNothing()),
);

/** Records an id in the database, which all nodes share. Returns whether the id is new. */
export async function isFirstUse(db: Db, id: string, expire_time: number, grantId?: string): Promise<boolean> {
  return (await insertUsedId(db, { id, expire_time, grant_id: grantId ?? null })).numAffectedRows === 1n;
}

/** Whether the grant that was recorded with this id still exists. */
export async function hasLiveGrant(db: Db, id: string): Promise<boolean> {
  const joined = db.selectFrom('used_proofs').innerJoin('grants', 'grants.id', 'used_proofs.grant_id');
  return (await joined.select('grants.id').where('used_proofs.id', '=', id).executeTakeFirst()) !== undefined;
}

export function proofRequest({ base, store }: Authority, ctx: Context): ProofRequest {
  return {
    proof: ctx.headers.dpop?.toString(),
    method: ctx.method,
    // The URL exactly as the client sent it, because the proof signs that URL.
    url: base + ctx.originalUrl.replace(/^\w+:\/\/[^/]*/, ''),
    isFirstUse: (id, expireTime) => isFirstUse(store.db, id, expireTime),
  };
}

export function rethrowAsFailure(error: unknown, hint?: string): never {
  if (!(error instanceof TokenError)) throw error;
  throw new Failure(error.code === 'invalid_dpop_proof' ? error.code : 'invalid_token', error.message, {
    cause: error.cause,
    hint: error.code === 'invalid_dpop_proof' ? undefined : hint,
  });
}

/** Verifies an access token and, if the token is bound to a key, the request's DPoP proof. */
export async function verifyPresentedToken(
  authority: Authority,
  ctx: Context,
  { token, isDpop }: { token: string; isDpop: boolean },
  expected: Expectations,
): Promise<VerifiedToken> {
  const verified = await authority.keys.verify(token, expected).catch(rethrowAsFailure);
  await checkBinding(token, verified.claims, isDpop ? proofRequest(authority, ctx) : undefined).catch(
    (error: unknown) =>
      rethrowAsFailure(
        error,
        "the client must use the scheme that the token's token_type names; if it does, the token was stolen",
      ),
  );
  return verified;
}

/** Converts any reason for rejecting a token to the 401 that a resource server returns. */
export function asUnauthorized(failure: Failure): Failure {
  return failure.with({
    status: 401,
    error: failure.reason === 'invalid_dpop_proof' ? failure.reason : 'invalid_token',
  });
}
