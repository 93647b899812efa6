import type { Context } from 'koa';
import { enabled } from '../directory/access.js';
import { type Client, findClient } from '../directory/clients/clients.js';
import { isRegisteredRedirect, redirectKind } from '../directory/redirect-uris.js';
import { Failure } from '../http/failure.js';
import { redirect } from '../http/headers.js';
import { type Params, readForm, readQuery } from '../http/input.js';
import { pageState } from '../http/pages.js';
import { excerpt } from '../http/text.js';
import { withParams } from '../http/urls.js';
import { type Authorization, type BeginSignIn, type ReturnAddress, refusalUrl, wayBackTo } from './authorizations.js';
import type { OAuthServices } from './client-request.js';
import type { Issuer, ResourceIssuer } from './issuers.js';
import { providerScope } from './provider/exchange.js';
import { openidScopesIn, scopesAskedOf } from './tolerance/scopes.js';
import { checkTarget } from './tolerance/target.js';

const MAX_STATE_LENGTH = 4096;
// The provider judges these. Any parameter that is named neither here nor below is ignored.
const PROVIDER_PARAMS = ['client_id', 'response_type', 'response_mode', 'state', 'request', 'request_uri'];

async function requireClient({ store }: OAuthServices, issuer: ResourceIssuer, params: Params): Promise<Client> {
  const id = params.get('client_id');
  const client = id === undefined ? undefined : await findClient(store.db, id);
  if (client?.resourceId === issuer.key) return enabled('client', client);
  const cause = id ? `the client ${excerpt(id)} is not registered here` : 'client_id is required';
  throw new Failure('unknown_client', `${cause}; remove the server from your app and add it again`);
}

function requireRedirectUri({ fields }: Client, params: Params): string {
  const registered = fields.redirect_uris ?? [];
  const uri = params.get('redirect_uri') ?? (registered.length === 1 ? registered[0] : undefined);
  if (uri !== undefined && isRegisteredRedirect(registered, uri)) return uri;
  const cause = uri ? `redirect_uri ${excerpt(uri)} is not registered` : 'redirect_uri is required';
  throw new Failure(
    'redirect_uri_mismatch',
    `${cause}; this client has ${excerpt(registered.join(', '), 600) || 'none'}`,
  );
}

function requireCodeWithPkce(params: Params): Record<string, string> {
  const responseType = params.get('response_type');
  if (responseType !== 'code') {
    throw new Failure('invalid_request', 'response_type must be code', {
      error: responseType && 'unsupported_response_type',
    });
  }
  const pkce = params.pick(['code_challenge', 'code_challenge_method']);
  if (pkce.code_challenge && pkce.code_challenge_method === 'S256') return pkce;
  throw new Failure('pkce_required', 'PKCE is required: send code_challenge with code_challenge_method=S256');
}

/** Checks the rest of the request, and has the provider open an interaction for it. */
async function openAuthorization(
  { providers }: OAuthServices,
  ctx: Context,
  issuer: ResourceIssuer,
  params: Params,
  address: ReturnAddress & { clientId: string },
): Promise<{ authorization: Authorization; discard(): Promise<void> }> {
  const prompts = params.get('prompt')?.split(' ') ?? [];
  const scope = params.all('scope').join(' ');
  const openidScopes = openidScopesIn(scope);
  checkTarget(issuer.resource, params.all('resource'));
  if (prompts.includes('none')) {
    throw new Failure('login_required', 'prompt=none cannot succeed: every authorization goes through the login page');
  }

  ctx.method = 'GET';
  ctx.query = {
    ...params.pick(PROVIDER_PARAMS),
    ...requireCodeWithPkce(params),
    // Some clients send a nonce without asking for an ID token.
    ...(openidScopes.includes('openid') && params.pick(['nonce'])),
    redirect_uri: address.redirectUri,
    scope: providerScope(openidScopes),
  };
  const interaction = (await providers.run(ctx, { issuer })).entities.Interaction;
  if (!interaction) throw new Error('the provider finished an authorization without a sign-in');
  ctx.remove('Location');

  const scopes = scopesAskedOf(issuer.resource, scope);
  return {
    authorization: {
      ...address,
      interactionId: interaction.uid,
      scopes,
      openidScopes,
      alwaysAsk: prompts.includes('consent'),
    },
    discard: () => interaction.destroy(),
  };
}

export async function authorize(
  services: OAuthServices,
  beginSignIn: BeginSignIn,
  ctx: Context,
  issuer: ResourceIssuer,
): Promise<void> {
  const resource = enabled('resource', issuer.resource);
  pageState(ctx).brand = resource.fields;
  const params = ctx.method === 'POST' ? await readForm(ctx) : readQuery(ctx);
  const client = await requireClient(services, issuer, params);
  const redirectUri = requireRedirectUri(client, params);
  const state = params.get('state');
  if (state && state.length > MAX_STATE_LENGTH) {
    throw new Failure('invalid_request', `state is longer than the limit of ${MAX_STATE_LENGTH} characters`);
  }

  const address = { resourceId: resource.id, clientId: client.id, redirectUri, state };
  pageState(ctx).wayBack = wayBackTo(services.base, address);
  const opened = await openAuthorization(services, ctx, issuer, params, address).catch((error: unknown) => {
    // Anyone can register a client, so sending the browser off this machine unasked would be an open redirect.
    const mayRedirect = client.kind !== 'self_registered' || redirectKind(redirectUri) === 'loopback';
    if (!(error instanceof Failure && error.status < 500 && mayRedirect)) throw error;
    ctx.state.failure = error;
    redirect(ctx, refusalUrl(services.base, address, error));
  });
  if (!opened) return;

  try {
    await beginSignIn(ctx, opened.authorization, resource);
  } catch (error) {
    await opened.discard();
    ctx.remove('Set-Cookie');
    throw error;
  }
}

/** The last step of a sign-in, at which the provider issues the code. */
export async function resume({ providers }: OAuthServices, ctx: Context, issuer: Issuer): Promise<void> {
  pageState(ctx).brand = issuer.resource?.fields;
  const { params, entities } = await providers.run(ctx, { issuer });
  // The provider's own redirect encodes the URI's query anew.
  const answer = { code: entities.AuthorizationCode?.jti, state: params?.state as string | undefined, iss: issuer.url };
  redirect(ctx, withParams(String(params?.redirect_uri), answer));
}
