import type { Context } from 'koa';
import { Failure } from '../../core/index.js';
import { addToTrace, traceOf } from '../../platform/events/trace.js';
import { readForm } from '../../platform/http/index.js';
import { challenge } from '../../sdk/challenge.js';
import { readAuthorization } from '../../sdk/dpop.js';
import type { Authority } from '../tokens/authority.js';
import { assertGrantActive, type Grant, loadGrant, relatedIdsOf } from '../tokens/grants.js';
import { openidClaims } from '../tokens/openid.js';
import { asUnauthorized, verifyPresentedToken } from '../tokens/proofs.js';
import { describeForOAuth } from './authorizations.js';
import type { Issuer } from './issuers.js';

/** RFC 6750 §3 */
function withChallenge(failure: Failure, isDpop: boolean, scope?: string): Failure {
  const parameters = { error: failure.error, error_description: describeForOAuth(failure), scope };
  return failure.with({ headers: { 'WWW-Authenticate': challenge(parameters, isDpop) } });
}

async function grantOfToken(
  authority: Authority,
  ctx: Context,
  issuer: Issuer,
  presented: { token: string; isDpop: boolean },
): Promise<Grant> {
  const { base, store, cache } = authority;
  const { iss, sid } = (await verifyPresentedToken(authority, ctx, presented, {})).claims;
  if (sid === undefined) throw new Failure('invalid_token', "this is a machine client's token, which has no user");
  const loaded = await loadGrant(store.db, sid);
  const grant = loaded?.grant;
  if (grant) addToTrace(traceOf(ctx), relatedIdsOf(grant));
  if (new URL(iss).origin !== base || (grant && issuer.resource && grant.resourceId !== issuer.resource.id)) {
    throw new Failure('invalid_token', 'this token is of another issuer');
  }
  return (await assertGrantActive(cache, loaded)).grant;
}

/** OpenID Connect Core §5.3. The provider's own endpoint refuses every token that has an audience. */
export async function userinfo(authority: Authority, ctx: Context, issuer: Issuer): Promise<void> {
  const hasForm = ctx.method === 'POST' && ctx.is('urlencoded');
  const { token: inHeader, isDpop } = readAuthorization(ctx.get('authorization'));
  const token = inHeader ?? (hasForm ? (await readForm(ctx)).get('access_token') : undefined);
  if (!token) {
    throw new Failure('invalid_token', 'send an access token as Authorization: Bearer', {
      headers: { 'WWW-Authenticate': challenge({ realm: issuer.url }) },
    });
  }
  const grant = await grantOfToken(authority, ctx, issuer, { token, isDpop }).catch((error: unknown) => {
    throw error instanceof Failure ? withChallenge(asUnauthorized(error), isDpop) : error;
  });
  if (!grant.openidScopes.includes('openid')) {
    const hint = 'the client must ask for the scope openid at authorization';
    throw withChallenge(
      new Failure('insufficient_scope', 'userinfo needs the scope openid', { hint }),
      isDpop,
      'openid',
    );
  }
  ctx.body = openidClaims(grant);
}
