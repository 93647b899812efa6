import type { Context } from 'koa';
import { excerpt, Failure } from '../../core/index.js';
import type { Client } from '../../modules/clients/clients.js';
import { findUser } from '../../modules/users/users.js';
import { addToTrace, type Trace, traceOf, traceStep } from '../../platform/events/trace.js';
import type { Params } from '../../platform/http/input.js';
import { verifyProof } from '../../sdk/dpop.js';
import { findGrant, flowIdOf, relatedIdsOf } from '../tokens/grants.js';
import { proofRequest, rethrowAsFailure } from '../tokens/proofs.js';
import { explainRevocation } from '../tokens/revocation-cause.js';
import { authenticateClient } from './authenticate-client.js';
import { GRANT_TYPES, grantTypesAt } from './grant-types.js';
import { type GrantType, type Issued, missingParameter } from './grants/grant-type.js';
import type { Issuer } from './issuers.js';
import type { OAuthServices } from './services.js';
import { USER_GRANT_TYPES } from './supported.js';
import { readClientForm } from './tolerance/client-authentication.js';

/** None of these may be sent twice (RFC 6749 §3.2), whichever grant type the request has. */
const SINGLE_PARAMS = ['grant_type', 'code', 'code_verifier', 'redirect_uri', 'refresh_token', 'assertion'];

/** RFC 6749 has no access_denied here. On invalid_grant a client drops its tokens and signs in again. */
function asTokenError(failure: Failure, grantType: string | undefined): Failure {
  if (failure.error !== 'access_denied') return failure;
  return failure.with(
    grantType === 'client_credentials'
      ? { status: 401, error: 'invalid_client' }
      : { status: 400, error: 'invalid_grant' },
  );
}

/** Links a rejected code or refresh token to its flow. If the grant is gone, the hint says why. */
async function explain(
  { store, activity }: OAuthServices,
  trace: Trace,
  failure: Failure,
  grantId: string,
): Promise<Failure> {
  const grant = await findGrant(store.db, grantId);
  if (grant) {
    addToTrace(trace, relatedIdsOf(grant));
    return failure;
  }
  await activity.flush();
  const { involved, cause } = await explainRevocation(store.db, flowIdOf(grantId));
  addToTrace(trace, { ...involved, flowId: flowIdOf(grantId) });
  // The user was deleted, so don't record their IP address again.
  if (involved.userId && !(await findUser(store.db, involved.userId))) trace.caller = undefined;
  const isEffect = ['invalid_grant', 'invalid_client'].includes(failure.reason);
  return isEffect ? failure.with({ hint: `${cause}; the user must connect again`, grantEnded: true }) : failure;
}

function notAllowed({ fields }: Client, { name }: GrantType): Failure {
  const [own, hint] = fields.redirect_uris
    ? [USER_GRANT_TYPES.join(' and '), `for ${name}, make a machine client: postern clients create`]
    : ['client_credentials', 'to sign users in, make a client with --redirect-uri'];
  return new Failure('invalid_request', `this client may use only the grant_type ${own}`, {
    error: 'unauthorized_client',
    hint,
  });
}

/** Undefined if the request names none. That is reported only to a client that has authenticated. */
function grantTypeOf(params: Params, issuer: Issuer): GrantType | undefined {
  const { grant_type: name } = params.pick(SINGLE_PARAMS);
  if (name === undefined) return undefined;
  if (GRANT_TYPES.has(name)) return GRANT_TYPES.get(name);
  const description = `grant_type ${excerpt(name)} is not served; use ${grantTypesAt(issuer).join(', ')}`;
  throw new Failure('invalid_request', description, { error: 'unsupported_grant_type' });
}

async function issue(
  services: OAuthServices,
  ctx: Context,
  issuer: Issuer,
  params: Params,
  type: GrantType | undefined,
): Promise<Issued> {
  const proof = ctx.headers.dpop === undefined ? undefined : proofRequest(services, ctx);
  // A bad proof is refused before a client assertion is used up. Only an authenticated client's proof is stored. It is
  // verified again then, because it may have expired while the client's keys were fetched.
  if (proof && issuer.resource?.fields.enable_dpop)
    await verifyProof({ ...proof, isFirstUse: () => true }).catch(rethrowAsFailure);

  const findNewClient = async (id: string): Promise<Client | undefined> =>
    type?.findNewClient?.(services, ctx, issuer, id);
  const { client, hasProof } = await authenticateClient(
    services,
    ctx,
    { issuer, name: 'token', findNewClient },
    params,
  );
  if (!type) missingParameter('grant_type');
  if (!type.isAllowedFor(client)) throw notAllowed(client, type);
  const verifyDpop = (): Promise<string> | undefined => proof && verifyProof(proof).catch(rethrowAsFailure);
  return type.issue(services, { issuer, client, hasProof, params, trace: traceOf(ctx), verifyDpop });
}

/** RFC 6749 §3.2. Each grant type in grants/ decides what is issued. This function signs it and answers. */
export async function token(services: OAuthServices, ctx: Context, issuer: Issuer): Promise<void> {
  const { keys, activity } = services;
  const params = await readClientForm(ctx);
  const type = grantTypeOf(params, issuer);
  const event = type?.event ?? 'token.request';
  const trace = traceStep(ctx, event);
  if (type?.optIn?.isOnAt(issuer) === false) throw type.optIn.refusal(issuer);

  try {
    const { claims, members, commit } = await issue(services, ctx, issuer, params, type);
    const access_token = await keys.sign(claims);
    const token_type = claims.cnf ? 'DPoP' : 'Bearer';
    const response = { access_token, token_type, expires_in: claims.exp - claims.iat, scope: claims.scope };
    ctx.body = Object.assign(response, members, await commit?.());
    if (claims.sid) activity.succeeded(trace, event, `issued tokens for ${response.scope || 'no scope'}`);
    else activity.counted(trace, event, 'issued machine tokens in this hour');
  } catch (error) {
    if (!(error instanceof Failure) || error.reason === 'rate_limited') throw error;
    const grantId = await type?.grantIdIn?.(services, issuer, params);
    throw asTokenError(grantId ? await explain(services, trace, error, grantId) : error, type?.name);
  }
}
