import type { RouterContext } from '@koa/router';
import type { Context } from 'koa';
import { excerpt, Failure } from '../../core/index.js';
import { hasKeys, isPublic } from '../../modules/clients/clients.js';
import { redirectKind } from '../../modules/clients/redirect-uris.js';
import { verifySecret } from '../../modules/clients/secrets.js';
import {
  findRegistration,
  type Registration,
  registerClient,
  replaceRegistration,
  usesSecret,
} from '../../modules/clients/self-registered.js';
import { uncached } from '../../platform/cache.js';
import { addToTrace, traceOf } from '../../platform/events/trace.js';
import { readBearer, readJson } from '../../platform/http/index.js';
import { challenge } from '../../sdk/challenge.js';
import { checkAcceptsRegistrations, enabled } from '../access/access.js';
import { grantTypesAt } from './grant-types.js';
import type { Issuer } from './issuers.js';
import type { OAuthServices } from './services.js';
import { USER_GRANT_TYPES } from './supported.js';
import { readRegistration } from './tolerance/registration.js';

// We implement registration ourselves, because oidc-provider stores secrets in plain text in order to return them.

/** The metadata as it was actually registered. Clients parse it strictly, so no member is null or empty. */
function present(issuer: Issuer, { client, registrationToken, plainSecret }: Registration): object {
  const { name, redirect_uris = [], scopes, token_endpoint_auth_method, jwks, jwks_uri, about } = client.fields;
  return {
    ...about,
    client_id: client.id,
    client_id_issued_at: Math.floor(client.createTime / 1000),
    client_secret: plainSecret,
    client_secret_expires_at: usesSecret(client.fields) ? 0 : undefined,
    client_name: name,
    redirect_uris,
    application_type: redirect_uris.every((uri) => redirectKind(uri) === 'https') ? 'web' : 'native',
    token_endpoint_auth_method,
    token_endpoint_auth_methods_supported:
      isPublic(client.fields) && hasKeys(client.fields) ? ['none', 'private_key_jwt'] : undefined,
    jwks,
    jwks_uri,
    // Some clients fail on unknown grant types, so other types are listed only if the client asked for them.
    grant_types: grantTypesAt(issuer).filter(
      (type) => USER_GRANT_TYPES.includes(type) || about?.grant_types?.includes(type),
    ),
    response_types: ['code'],
    scope: scopes.join(' ') || 'offline_access',
    registration_access_token: registrationToken,
    registration_client_uri: `${issuer.url}/oauth/register/${client.id}`,
  };
}

/** RFC 7591 */
export async function register(
  { store, activity, limits }: OAuthServices,
  ctx: Context,
  issuer: Issuer,
): Promise<void> {
  await limits.count(ctx, 'registrations');
  const { resource } = issuer;
  // A client of the root issuer is checked against a resource's settings each time it uses that resource.
  if (resource) checkAcceptsRegistrations(enabled('resource', resource));
  const registration = await registerClient(store, resource?.id, readRegistration(await readJson(ctx), resource));
  const { id, fields } = registration.client;
  const registered = `registered ${excerpt(fields.name ?? 'an unnamed client')} for ${fields.redirect_uris?.join(' ')}`;
  activity.succeeded(addToTrace(traceOf(ctx), { clientId: id }), 'client.register', registered);
  ctx.status = 201;
  ctx.body = present(issuer, registration);
}

async function update(
  { store, cache, limits }: OAuthServices,
  ctx: Context,
  issuer: Issuer,
  current: Registration,
): Promise<Registration> {
  const { id, fields: before } = current.client;
  await limits.count(ctx, 'registrations');
  const input = await readJson(ctx);
  if (input.client_id !== id) throw new Failure('invalid_client_metadata', `client_id must be ${id}`);
  const secret = input.client_secret;
  if (secret && !(typeof secret === 'string' && (await verifySecret(store, uncached(store.db), id, secret)))) {
    throw new Failure('invalid_client_metadata', 'client_secret is not the one that was issued, and cannot be chosen');
  }
  const method = before.token_endpoint_auth_method;
  const fields = readRegistration(input, issuer.resource, method);
  // A confidential client must not become public, because its grants would then need no authentication.
  if (usesSecret(fields) !== usesSecret(before) || isPublic(fields) !== isPublic(before)) {
    throw new Failure(
      'invalid_client_metadata',
      `token_endpoint_auth_method must stay ${method}; register anew to change it`,
    );
  }
  return { ...current, client: await cache.change((trx) => replaceRegistration(trx, id, fields)) };
}

/** RFC 7592 */
export async function manageRegistration(services: OAuthServices, ctx: RouterContext, issuer: Issuer): Promise<void> {
  const { store, cache, activity } = services;
  const id = ctx.params.client ?? '';
  const token = readBearer(ctx);
  const registration = await findRegistration(store, id, token ?? '');
  if (!registration || registration.client.resourceId !== issuer.resource?.id) {
    throw new Failure('invalid_token', "send this client's registration_access_token as a Bearer token", {
      headers: { 'WWW-Authenticate': challenge({ realm: issuer.url, error: token && 'invalid_token' }) },
    });
  }
  const trace = addToTrace(traceOf(ctx), { clientId: id });
  if (issuer.resource) enabled('resource', issuer.resource);
  enabled('client', registration.client);

  if (ctx.method === 'DELETE') {
    await cache.change(async (trx) => {
      await trx.deleteFrom('clients').where('id', '=', id).execute();
      await activity.changed(trx, trace, 'client.unregister', 'the client deleted its registration');
    });
    ctx.status = 204;
  } else if (ctx.method === 'PUT') {
    ctx.body = present(issuer, await update(services, ctx, issuer, registration));
    activity.succeeded(trace, 'client.register', 'the client changed its registration');
  } else {
    ctx.body = present(issuer, registration);
  }
}
