import type { Context } from 'koa';
import { Failure } from '../../core/failure.js';
import type { VerifiedToken } from '../../modules/keys/verifier.js';
import { prepared } from '../../platform/database/prepared.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import { checkBinding, type ProofRequest, readAuthorization } from '../../sdk/dpop.js';
import { TokenError } from '../../sdk/errors.js';
import type { Expectations } from '../../sdk/verify.js';
import type { Authority } from './authority.js';

// The SDK's checks of a token and its DPoP proof, for a request to Postern itself.

const remember = prepared((db, row: Tables['used_proofs']) =>
  db
    .insertInto('used_proofs')
    .values(row)
    .onConflict((conflict) => conflict.column('id').doNothing()),
);

/** Remembers an id, on every node, and says whether it is new. */
export async function isFirstUse(db: Db, id: string, expire_time: number, grantId?: string): Promise<boolean> {
  return (await remember(db, { id, expire_time, grant_id: grantId ?? null })).numAffectedRows === 1n;
}

/** Whether the grant that was remembered with this id has not been revoked. */
export async function hasLiveGrant(db: Db, id: string): Promise<boolean> {
  const joined = db.selectFrom('used_proofs').innerJoin('grants', 'grants.id', 'used_proofs.grant_id');
  return (await joined.select('grants.id').where('used_proofs.id', '=', id).executeTakeFirst()) !== undefined;
}

export function proofRequest({ base, store }: Authority, ctx: Context): ProofRequest {
  return {
    proof: ctx.headers.dpop?.toString(),
    method: ctx.method,
    // As the client spelt it.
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

/** An access token that this request has the right to show. */
export async function verifyHeldToken(
  authority: Authority,
  ctx: Context,
  token: string,
  expected: Expectations,
): Promise<VerifiedToken> {
  const genuine = await authority.keys.verify(token, expected).catch(rethrowAsFailure);
  const { isDpop } = readAuthorization(ctx.get('authorization'));
  await checkBinding(token, genuine.claims, isDpop ? proofRequest(authority, ctx) : undefined).catch((error: unknown) =>
    rethrowAsFailure(
      error,
      "the client must use the scheme that the token's token_type names; if it does, the token was stolen",
    ),
  );
  return genuine;
}

/** Whatever keeps a token from standing, as a resource server answers it. */
export function asUnauthorized(failure: Failure): Failure {
  return failure.with({
    status: 401,
    error: failure.reason === 'invalid_dpop_proof' ? failure.reason : 'invalid_token',
  });
}
