import type { RouterContext } from '@koa/router';
import { Failure } from '../../../core/failure.js';
import { type Connection, callbackUrl, tokenSettingsOf } from '../../../modules/connections/connections.js';
import { needsHostedDomain, ownDomains } from '../../../modules/connections/provider-identity.js';
import { domainOf } from '../../../modules/domains/domains.js';
import { traceStep } from '../../../platform/events/trace.js';
import { redirect } from '../../../platform/http/headers.js';
import { type Params, readForm, readQuery } from '../../../platform/http/input.js';
import { rendersPages } from '../../../platform/pages/pages.js';
import { discover } from '../../../platform/providers/discovery.js';
import type { Redeemed, RoundTrip } from '../../../platform/providers/oauth-client.js';
import { oauth2LoginUrl, redeemOAuth2Code } from '../../../platform/providers/oauth2.js';
import { checkAnswerIssuer, oidcLoginUrl, redeemOidcCode } from '../../../platform/providers/oidc.js';
import { providerError, userTokensIn } from '../../../platform/providers/token-endpoint.js';
import { appleName } from '../../../platform/providers/tolerance/claims.js';
import { refusalOf } from '../../../platform/providers/tolerance/refusals.js';
import { sealTokens } from '../../downstream/grants.js';
import { grantIdOf } from '../../tokens/grants.js';
import { flowOfState } from '../flow-checks.js';
import { type Flow, flowSecret, providerState } from '../flows.js';
import { takePostedAnswer, takeRedirectedAnswer } from '../provider-answers.js';
import type { LoginServices } from '../services.js';
import { startAttempt } from '../transitions.js';
import type { Connector } from './connector.js';

// OIDC and plain OAuth 2. Each connection has a callback of its own, so one provider can't answer for another.

type OAuthConnection = Connection<'oidc' | 'oauth2'>;

function roundTrip({ base, store }: LoginServices, flow: Flow, { id, fields }: OAuthConnection): RoundTrip {
  return {
    callbackUrl: callbackUrl(base, id, fields.type),
    state: providerState(store, flow),
    nonce: flowSecret(store, flow, 'nonce'),
    pkceVerifier: flowSecret(store, flow, 'pkce'),
    isLasting: flow.approvedConnectionId === id,
  };
}

async function redeem(
  services: LoginServices,
  flow: Flow,
  connection: OAuthConnection,
  answer: Params,
): Promise<Redeemed> {
  const [error, code, iss] = [answer.get('error'), answer.get('code'), answer.get('iss')];
  const { fields } = connection;
  if (error && iss && fields.type === 'oidc') checkAnswerIssuer(await discover(fields), iss);
  if (error) throw providerError(refusalOf(error, answer.get('error_description')));
  if (!code) throw new Failure('provider_error', 'the provider sent you back with no code');

  const settings = await tokenSettingsOf(services.store, connection);
  const trip = roundTrip(services, flow, connection);
  if (settings.type === 'oidc') return redeemOidcCode(settings, trip, code, iss);
  const domains = await ownDomains(services.store.db, connection);
  return redeemOAuth2Code(
    settings,
    trip,
    code,
    domains.length ? (email) => domains.includes(domainOf(email)) : undefined,
  );
}

/** By GET, or by POST with `response_mode=form_post`. */
async function callback(services: LoginServices, ctx: RouterContext): Promise<void> {
  traceStep(ctx, 'login.callback');
  const isPosted = ctx.method === 'POST';
  const answer = isPosted ? await readForm(ctx) : readQuery(ctx);
  const unknown = new Failure('invalid_state', 'state matches no sign-in at this connection', {
    hint: 'the sign-in must begin at the client, and a later attempt voids an earlier one; the user must connect again',
  });
  const found = await flowOfState(services, ctx, ctx.params.connection ?? '', answer.get('state'), unknown);
  await (isPosted ? takePostedAnswer : takeRedirectedAnswer)(services, ctx, found, {
    types: ['oidc', 'oauth2'],
    content: answer.get('code') ?? '',
    async verify(flow, connection) {
      const { claims, tokens } = await redeem(services, flow, connection, answer);
      // They are kept only if this browser has approved that for this client.
      const isApproved = flow.approvedConnectionId === connection.id;
      return {
        claims: { ...appleName(answer.get('user')), ...claims },
        sealedTokens: isApproved
          ? await sealTokens(services.store, grantIdOf(flow.id), userTokensIn(tokens))
          : undefined,
      };
    },
  });
}

export const oauth: Connector<'oidc' | 'oauth2'> = {
  async redirectToProvider(services, ctx, flow, connection, hints) {
    const { store } = services;
    const trip = roundTrip(services, await startAttempt(store, flow, connection.id), connection);
    const settings = connection.fields;
    if (settings.type === 'oauth2') return redirect(ctx, oauth2LoginUrl(settings, trip, hints));
    // It only narrows Google's account chooser. The claim is what is enforced.
    const domains = needsHostedDomain(connection) ? await ownDomains(store.db, connection) : [];
    redirect(ctx, await oidcLoginUrl(settings, trip, hints, domains.length > 1 ? '*' : domains[0]));
  },

  addRoutes(services, router) {
    router.register(
      '/sso/v1/connections/:connection/callback',
      ['GET', 'POST'],
      [rendersPages, (ctx) => callback(services, ctx)],
    );
  },
};
