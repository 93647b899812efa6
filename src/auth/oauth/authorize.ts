import type { Context } from 'koa';
import { Failure, newOrderedId, splitList } from '../../core/index.js';
import { isDynamicClient } from '../../modules/clients/clients.js';
import { publicRedirect, redirectKind } from '../../modules/clients/redirect-uris.js';
import type { Resource } from '../../modules/resources/resources.js';
import { emailAddress } from '../../modules/users/identity.js';
import { addToTrace, traceOf } from '../../platform/events/trace.js';
import { type Params, readForm, readQuery, redirect } from '../../platform/http/index.js';
import { pageState } from '../../platform/pages/pages.js';
import { checkClientKindAccepted, enabled } from '../access/access.js';
import { checkClientPolicies } from '../access/client-policy.js';
import { readHintParameter } from '../downstream/same-user.js';
import {
  type Authorization,
  type BeginSignIn,
  codeUrl,
  type ReturnAddress,
  refusalUrl,
  returnLinkFor,
} from './authorizations.js';
import { requireClient, requireRedirectUri } from './authorize-client.js';
import type { Issuer } from './issuers.js';
import { deleteInteraction } from './provider/records.js';
import type { OAuthServices } from './services.js';
import { readCodeRequest, readReauthentication } from './tolerance/authorization-request.js';
import { openidScopesIn, scopesAskedOf } from './tolerance/scopes.js';
import { checkTarget, resolveTarget, unknownTarget } from './tolerance/target.js';

const MAX_STATE_LENGTH = 4096;
const MAX_ORGANIZATION_LENGTH = 255;

function readLimited(params: Params, name: string, limit: number): string | undefined {
  const value = params.get(name);
  if (!value || value.length <= limit) return value;
  throw new Failure('invalid_request', `${name} is longer than the limit of ${limit} characters`);
}

/** Validates the rest of the request, and has oidc-provider open an interaction for it. */
async function openAuthorization(
  { base, providers, store }: OAuthServices,
  ctx: Context,
  issuer: Issuer,
  resource: Resource,
  params: Params,
  request: ReturnAddress & { flowId: string; clientId: string },
): Promise<{ authorization: Authorization; discard(): Promise<void> }> {
  const prompts = splitList(params.all('prompt').join(' '));
  const scope = params.all('scope').join(' ');
  const openidScopes = openidScopesIn(scope);
  const userHint = readHintParameter(params.get('user_identity'));
  const reauthentication = readReauthentication(params, prompts);
  const organizationHint = readLimited(params, 'organization', MAX_ORGANIZATION_LENGTH);
  await checkTarget(store.db, base, resource, params.all('resource'));
  if (prompts.includes('none')) {
    throw new Failure('login_required', 'prompt=none cannot succeed: every authorization goes through the login page');
  }

  ctx.method = 'GET';
  ctx.query = {
    // Any parameter that is not passed on here is ignored.
    ...params.pick(['state']),
    ...readCodeRequest(params),
    // Some clients send a nonce without asking for an ID token.
    ...(openidScopes.includes('openid') && params.pick(['nonce'])),
    client_id: request.clientId,
    redirect_uri: request.redirectUri,
    scope: openidScopes.join(' '),
  };
  const interaction = (await providers.run(ctx, issuer)).entities.Interaction;
  if (!interaction) throw new Error('the provider finished an authorization without a sign-in');
  ctx.remove('Location');

  return {
    authorization: {
      ...request,
      interactionId: interaction.uid,
      resourceId: resource.id,
      scopes: scopesAskedOf(resource, scope),
      openidScopes,
      ...reauthentication,
      alwaysAsk: prompts.includes('consent'),
      loginHint: emailAddress.safeParse(userHint?.email ?? params.all('login_hint')[0]?.trim().replaceAll(' ', '+'))
        .data,
      organizationHint,
      userHint,
      // RFC 9449 §10
      jkt: issuer.resource?.fields.enable_dpop ? params.get('dpop_jkt')?.slice(0, 100) : undefined,
    },
    discard: () => deleteInteraction(store, issuer.key, interaction.uid),
  };
}

export async function authorize(
  services: OAuthServices,
  ctx: Context,
  issuer: Issuer,
  beginSignIn: BeginSignIn,
): Promise<void> {
  await services.limits.count(ctx, 'authorization requests');
  const flowId = newOrderedId('flw');
  const trace = addToTrace(traceOf(ctx), { flowId });
  const params = ctx.method === 'POST' ? await readForm(ctx) : readQuery(ctx);
  const resource =
    issuer.resource ?? (await resolveTarget(services.store.db, services.base, params.all('resource')[0] ?? ''));
  addToTrace(trace, { resourceId: resource?.id });
  pageState(ctx).brand = resource && enabled('resource', resource).fields;

  const client = await requireClient(services, trace, issuer, resource, params);
  const redirectUri = requireRedirectUri(issuer, client, params);
  const state = readLimited(params, 'state', MAX_STATE_LENGTH);

  const request = { flowId, issuerKey: issuer.key, clientId: client.id, redirectUri, state };
  pageState(ctx).returnLink = returnLinkFor(services.base, request);
  if (resource) checkClientPolicies(client, redirectUri, resource);
  let opened: Awaited<ReturnType<typeof openAuthorization>>;
  try {
    if (!resource) throw unknownTarget(params.all('resource'));
    checkClientKindAccepted(resource, client);
    opened = await openAuthorization(services, ctx, issuer, resource, params, request);
  } catch (error) {
    // Anyone can register a dynamic client, so an automatic redirect to a remote URI would be an open redirect.
    const mayRedirect = !isDynamicClient(client) || redirectKind(redirectUri) === 'loopback';
    if (!(error instanceof Failure && error.status < 500 && mayRedirect)) throw error;
    ctx.state.failure = error;
    return redirect(ctx, refusalUrl(services.base, request, error));
  }

  const redirectToLogin = await beginSignIn(ctx, opened.authorization, resource).catch(async (error: unknown) => {
    await opened.discard();
    ctx.remove('Set-Cookie');
    throw error;
  });
  await redirectToLogin();
}

/** The last step of a sign-in, at which the provider issues the code. */
export async function resume(services: OAuthServices, ctx: Context, issuer: Issuer): Promise<void> {
  const { providers, activity } = services;
  pageState(ctx).brand = issuer.resource?.fields;
  // The flow id is used only to record events. oidc-provider's cookie decides who gets the code.
  const trace = addToTrace(traceOf(ctx), {
    flowId: /^flw_[A-Za-z\d]{22}$/.exec(readQuery(ctx).get('flow') ?? '')?.[0],
  });
  const { params, entities } = await providers.run(ctx, issuer);
  const grantId = entities.AuthorizationCode?.grantId;
  if (!grantId) throw new Error('the provider finished an authorization without a code');
  const [redirectUri, state] = [String(params?.redirect_uri), params?.state as string | undefined];
  redirect(ctx, codeUrl(services, { issuerKey: issuer.key, redirectUri, state }, grantId));
  activity.succeeded(trace, 'authorization.code', `sent a code to ${publicRedirect(issuer.url, redirectUri)}`);
}
