import type { Context } from 'koa';
import { Failure } from '../http/failure.js';
import { readForm } from '../http/input.js';
import { firstRefreshToken } from '../tokens/refresh-tokens.js';
import { type OAuthServices, runAsClient } from './client-request.js';
import type { Issuer } from './issuers.js';
import type { Exchange } from './provider/exchange.js';
import { checkTarget } from './tolerance/target.js';

const GRANT_PARAMS = ['grant_type', 'code', 'code_verifier', 'redirect_uri', 'refresh_token'];

/** RFC 6749 has no access_denied here. On invalid_grant a client drops its tokens and signs in again. */
function asTokenError(error: unknown, grantType: string | undefined): never {
  if (!(error instanceof Failure) || error.error !== 'access_denied') throw error;
  const form =
    grantType === 'client_credentials'
      ? { status: 401, error: 'invalid_client' }
      : { status: 400, error: 'invalid_grant' };
  throw new Failure(error.reason, error.message, { hint: error.hint, ...form });
}

export async function token(services: OAuthServices, ctx: Context, issuer: Issuer): Promise<void> {
  const form = await readForm(ctx);
  const targets = form.all('resource');
  if (issuer.resource) checkTarget(issuer.resource, targets);

  const exchange: Exchange = { issuer, targets, scope: form.get('scope') };
  const params = form.pick(GRANT_PARAMS);
  await runAsClient(services, ctx, exchange, form, params).catch((error) => asTokenError(error, params.grant_type));
  const { claims, standing } = exchange;
  if (!claims) throw new Error('the provider answered a token request without our claims');

  ctx.body = {
    ...(ctx.body as object),
    expires_in: claims.exp - claims.iat,
    scope: [...new Set([...claims.scopes, ...(standing?.grant.openidScopes ?? [])])].join(' '),
    refresh_token: exchange.refreshToken ?? (standing && (await firstRefreshToken(services, standing))),
  };
}
