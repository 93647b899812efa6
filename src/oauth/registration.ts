import type { Context } from 'koa';
import { enabled } from '../directory/access.js';
import { verifySecret } from '../directory/clients/secrets.js';
import {
  findRegistration,
  type Registration,
  registerClient,
  replaceRegistration,
  usesSecret,
} from '../directory/clients/self-registered.js';
import { remove } from '../directory/nouns.js';
import { redirectKind } from '../directory/redirect-uris.js';
import { Failure } from '../http/failure.js';
import { readBearer, readJson } from '../http/input.js';
import type { Store } from '../store/store.js';
import type { ResourceIssuer } from './issuers.js';
import { USER_GRANT_TYPES } from './metadata.js';
import { readRegistration } from './tolerance/registration.js';

// The provider's own registration keeps secrets in clear in order to give them back, so this is ours.

/** What was really registered. Clients parse it strictly, so no member is null or empty. */
function present(issuer: ResourceIssuer, { client, registrationToken, plainSecret }: Registration): object {
  const { name, redirect_uris = [], scopes, token_endpoint_auth_method, jwks, about } = client.fields;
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
    jwks,
    grant_types: USER_GRANT_TYPES,
    response_types: ['code'],
    scope: scopes.join(' ') || 'offline_access',
    registration_access_token: registrationToken,
    registration_client_uri: `${issuer.url}/oauth/register/${client.id}`,
  };
}

/** RFC 7591 */
export async function register(store: Store, ctx: Context, issuer: ResourceIssuer): Promise<void> {
  const resource = enabled('resource', issuer.resource);
  if (resource.fields.disable_dynamic_client_registration) {
    throw new Failure('registration_disabled', 'clients cannot register themselves at this resource', {
      hint: `to allow it, run: postern resources update ${resource.id} --registration`,
    });
  }
  const registration = await registerClient(store, resource.id, readRegistration(await readJson(ctx), resource));
  ctx.status = 201;
  ctx.body = present(issuer, registration);
}

async function update(
  store: Store,
  ctx: Context,
  issuer: ResourceIssuer,
  current: Registration,
): Promise<Registration> {
  const { id, fields: before } = current.client;
  const input = await readJson(ctx);
  if (input.client_id !== id) throw new Failure('invalid_client_metadata', `client_id must be ${id}`);
  const secret = input.client_secret;
  if (secret && !(typeof secret === 'string' && (await verifySecret(store, id, secret)))) {
    throw new Failure('invalid_client_metadata', 'client_secret is not the one that was issued, and cannot be chosen');
  }
  const method = before.token_endpoint_auth_method;
  const fields = readRegistration(input, issuer.resource, method);
  // Grants made to a confidential client must not pass to a public one.
  if (fields.token_endpoint_auth_method !== method && !(usesSecret(fields) && usesSecret(before))) {
    throw new Failure(
      'invalid_client_metadata',
      `token_endpoint_auth_method must stay ${method}; register anew to change it`,
    );
  }
  return { ...current, client: await replaceRegistration(store.db, id, fields) };
}

/** RFC 7592 */
export async function manageRegistration(
  store: Store,
  ctx: Context,
  issuer: ResourceIssuer,
  id: string,
): Promise<void> {
  const registration = await findRegistration(store, id, readBearer(ctx) ?? '');
  if (registration?.client.resourceId !== issuer.key) {
    throw new Failure('invalid_token', "send this client's registration_access_token as a Bearer token", {
      headers: { 'WWW-Authenticate': 'Bearer error="invalid_token"' },
    });
  }
  enabled('resource', issuer.resource);
  enabled('client', registration.client);

  if (ctx.method === 'DELETE') {
    await remove(store.db, 'clients', 'client', id);
    ctx.status = 204;
  } else {
    ctx.body = present(issuer, ctx.method === 'PUT' ? await update(store, ctx, issuer, registration) : registration);
  }
}
