import type { RouterContext } from '@koa/router';
import { attempt } from '../../activity/trace.js';
import { type Connection, callbackUrl, tokenSettingsOf } from '../../directory/connections/connections.js';
import { domainOf } from '../../directory/domains.js';
import { needsHostedDomain, ownDomains } from '../../directory/provider-identity.js';
import { sealTokens } from '../../downstream/grants.js';
import { Failure } from '../../http/failure.js';
import { redirect } from '../../http/headers.js';
import { type Params, readQuery } from '../../http/input.js';
import { forPeople } from '../../http/pages.js';
import { discover } from '../../providers/discovery.js';
import { providerError, type Redeemed, type RoundTrip } from '../../providers/oauth-client.js';
import { oauth2LoginUrl, redeemOAuth2Code } from '../../providers/oauth2.js';
import { checkAnswerIssuer, oidcLoginUrl, redeemOidcCode } from '../../providers/oidc.js';
import { grantIdOf } from '../../tokens/grants.js';
import { arriveWithClaims } from '../arrival.js';
import { checkStep, type Flow, flowSecret, startAttempt } from '../flows.js';
import type { LoginServices } from '../services.js';
import { checkBrowserOrCancel, connectionOf, flowOfState, spendAttempt } from '../visits.js';
import type { Connector } from './connector.js';

// OIDC and plain OAuth 2. Each connection has a callback of its own, so one provider can't answer for another.

type OAuthConnection = Connection<'oidc' | 'oauth2'>;

function roundTrip({ base, store }: LoginServices, flow: Flow, { id, fields }: OAuthConnection): RoundTrip {
  return {
    callbackUrl: callbackUrl(base, id, fields.type),
    state: flowSecret(store, flow, 'state'),
    nonce: flowSecret(store, flow, 'nonce'),
    pkceVerifier: flowSecret(store, flow, 'pkce'),
    isLasting: flow.approvedConnectionId === id,
  };
}

async function redeem(
  services: LoginServices,
  flow: Flow,
  connection: OAuthConnection,
  query: Params,
): Promise<Redeemed> {
  const [error, code, iss] = [query.get('error'), query.get('code'), query.get('iss')];
  const { fields } = connection;
  if (error && iss && fields.type === 'oidc') checkAnswerIssuer(await discover(fields.issuer, fields.provider), iss);
  if (error) throw providerError(error, query.get('error_description'));
  if (!code) throw new Failure('provider_error', 'the provider sent you back with no code');

  const settings = await tokenSettingsOf(services.store, connection);
  const trip = roundTrip(services, flow, connection);
  if (settings.type === 'oidc') return redeemOidcCode(settings, trip, query.pick(['code', 'iss']));
  const domains = await ownDomains(services.store.db, connection);
  return redeemOAuth2Code(
    settings,
    trip,
    code,
    domains.length ? (email) => domains.includes(domainOf(email)) : undefined,
  );
}

async function callback(services: LoginServices, ctx: RouterContext): Promise<void> {
  attempt(ctx, 'login.callback');
  const query = readQuery(ctx);
  const unknown = new Failure('invalid_state', 'state matches no sign-in at this connection', {
    hint: 'the sign-in must begin at the client, and a later attempt voids an earlier one; the user must connect again',
  });
  const pending = await flowOfState(services, ctx, ctx.params.connection ?? '', query.get('state'), unknown);
  checkStep(pending, 'pending');
  await checkBrowserOrCancel(services, ctx, pending);
  const connection = await connectionOf(services, pending, 'oidc', 'oauth2');
  const flow = await spendAttempt(services, ctx, pending, 'pending');
  const { claims, tokens } = await redeem(services, flow, connection, query);
  // They are kept only if this browser has approved that for this client.
  const isApproved = flow.approvedConnectionId === connection.id;
  const sealedTokens = isApproved ? await sealTokens(services.store, grantIdOf(flow.id), tokens) : undefined;
  await arriveWithClaims(services, ctx, flow, connection, claims, sealedTokens);
}

export const oauth: Connector<'oidc' | 'oauth2'> = {
  async depart(services, ctx, flow, connection, hints) {
    const { store } = services;
    const trip = roundTrip(services, await startAttempt(store, flow, connection.id), connection);
    // Building a URL takes no secret.
    const settings = { ...connection.fields, client_secret: 'unused' };
    if (settings.type === 'oauth2') return redirect(ctx, await oauth2LoginUrl(settings, trip, hints));
    // It only narrows Google's account chooser. The claim is what is enforced.
    const domains = needsHostedDomain(connection) ? await ownDomains(store.db, connection) : [];
    redirect(ctx, await oidcLoginUrl(settings, trip, hints, domains.length > 1 ? '*' : domains[0]));
  },

  addRoutes(services, router) {
    router.get('/sso/v1/connections/:connection/callback', forPeople, (ctx) => callback(services, ctx));
  },
};
