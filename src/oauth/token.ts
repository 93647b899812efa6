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
function asTokenError(error: unknown): never {
  if (!(error instanceof Failure) || error.error !== 'access_denied') throw error;
  throw new Failure(error.reason, error.message, { hint: error.hint, status: 400, error: 'invalid_grant' });
}

export async function token(services: OAuthServices, ctx: Context, issuer: Issuer): Promise<void> {
  const form = await readForm(ctx);
  if (issuer.resource) checkTarget(issuer.resource, form);

  const exchange: Exchange = { issuer, scope: form.get('scope') };
  await runAsClient(services, ctx, exchange, form, form.pick(GRANT_PARAMS)).catch(asTokenError);
  const { claims, standing } = exchange;
  if (!claims) throw new Error('the provider answered a token request without our claims');

  ctx.body = {
    ...(ctx.body as object),
    expires_in: claims.exp - claims.iat,
    scope: [...new Set([...claims.scopes, ...(standing?.grant.openidScopes ?? [])])].join(' '),
    refresh_token: exchange.refreshToken ?? (standing && (await firstRefreshToken(services, standing))),
  };
}
