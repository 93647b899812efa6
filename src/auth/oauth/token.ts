import type { Context } from 'koa';
import { type EventType, excerpt, Failure } from '../../core/index.js';
import { storedRedirect } from '../../modules/clients/redirect-uris.js';
import { findUser } from '../../modules/users/users.js';
import { addToTrace, type Trace, traceStep } from '../../platform/events/trace.js';
import { verifyProof } from '../../sdk/dpop.js';
import { findGrant, flowIdOf, relatedIdsOf } from '../tokens/grants.js';
import { proofRequest, rethrowAsFailure } from '../tokens/proofs.js';
import { firstRefreshToken, readRefreshToken } from '../tokens/refresh-tokens.js';
import { explainRevocation } from '../tokens/revocation-cause.js';
import { runAsClient } from './client-request.js';
import { expectAssertion } from './id-jag/grant.js';
import type { Issuer } from './issuers.js';
import { grantTypesAt } from './metadata.js';
import type { Exchange } from './provider/exchange.js';
import type { OAuthServices } from './services.js';
import { JWT_BEARER } from './supported.js';
import { readClientForm } from './tolerance/client-authentication.js';

const GRANT_PARAMS = ['grant_type', 'code', 'code_verifier', 'redirect_uri', 'refresh_token'];

const STEPS = new Map<string, EventType>([
  ['authorization_code', 'token.exchange'],
  ['refresh_token', 'token.refresh'],
  ['client_credentials', 'token.machine'],
  [JWT_BEARER, 'token.assertion'],
]);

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

export async function token(services: OAuthServices, ctx: Context, issuer: Issuer): Promise<void> {
  const { store, activity } = services;
  const form = await readClientForm(ctx);
  const params = form.pick(GRANT_PARAMS);
  const step = STEPS.get(params.grant_type ?? '') ?? 'token.request';
  const trace = traceStep(ctx, step);
  if (params.grant_type && !STEPS.has(params.grant_type)) {
    const description = `grant_type ${excerpt(params.grant_type)} is not served; use ${grantTypesAt(issuer).join(', ')}`;
    throw new Failure('invalid_request', description, { error: 'unsupported_grant_type' });
  }
  const targets = form.all('resource');
  const exchange: Exchange = { issuer, targets, scope: form.all('scope').join(' ') };
  if (params.grant_type === JWT_BEARER) expectAssertion(services, ctx, exchange, form.get('assertion'));

  const request = proofRequest(services, ctx);
  if (request.proof !== undefined) {
    // Checked before the provider uses a code up, but stored as used only for a client that has authenticated.
    if (issuer.resource?.fields.enable_dpop)
      await verifyProof({ ...request, isFirstUse: () => true }).catch(rethrowAsFailure);
    exchange.verifyDpop = () => verifyProof(request).catch(rethrowAsFailure);
  }
  if (params.redirect_uri) params.redirect_uri = storedRedirect(issuer.url, params.redirect_uri);

  try {
    await runAsClient(services, ctx, exchange, form, params);
  } catch (error) {
    if (!(error instanceof Failure) || error.reason === 'rate_limited') throw error;
    const grantId = exchange.code?.grantId ?? readRefreshToken(store.keyring, params.refresh_token ?? '')?.grantId;
    throw asTokenError(grantId ? await explain(services, trace, error, grantId) : error, params.grant_type);
  }
  const { claims, activeGrant } = exchange;
  if (!claims) throw new Error('the provider answered a token request without our claims');
  if (activeGrant) addToTrace(trace, relatedIdsOf(activeGrant.grant));

  const scope = [...new Set([...claims.scopes, ...(activeGrant?.grant.openidScopes ?? [])])].join(' ');
  const refresh_token =
    exchange.refreshToken ?? (activeGrant && (await firstRefreshToken(services, activeGrant, claims.cnf?.jkt)));
  ctx.body = {
    access_token: await services.keys.sign(claims),
    token_type: claims.cnf ? 'DPoP' : 'Bearer',
    expires_in: claims.exp - claims.iat,
    scope,
    refresh_token,
    id_token: (ctx.body as { id_token?: string } | undefined)?.id_token,
    resource: exchange.redeemAssertion && claims.aud[0],
  };
  if (claims.sid) activity.succeeded(trace, step, `issued tokens for ${scope || 'no scope'}`);
  else activity.counted(trace, step, 'issued machine tokens in this hour');
}
