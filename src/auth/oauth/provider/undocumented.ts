import type { Middleware } from 'koa';
import type Provider from 'oidc-provider';
import { type AuthorizationCode, type ClientMetadata, type Client as ClientModel, errors } from 'oidc-provider';
// @ts-expect-error: the package has no types for its helpers.
import requestStorage from 'oidc-provider/lib/helpers/als.js';
// @ts-expect-error: the package has no types for its helpers.
import checkPkce from 'oidc-provider/lib/helpers/pkce.js';
import { Failure } from '../../../core/index.js';
import type { Client } from '../../../modules/clients/clients.js';
import { isRegisteredRedirect } from '../../../modules/clients/redirect-uris.js';

// All code that relies on undocumented behaviour of oidc-provider is in this file. test/auth/oauth/library.test.js
// fails if any of that behaviour changes.

// oidc-provider runs each request in an AsyncLocalStorage, only to offer `Provider.ctx`, which we don't use. Before
// Node 24, the first such run slows every later promise in the process, also those of token requests and tool calls.
requestStorage.run = (_ctx: unknown, next: () => unknown) => next();

/** What all clients have in common for oidc-provider. It authenticates none of them, so none needs a secret or keys. */
export const BASE_CLIENT: ClientMetadata = {
  client_id: 'base',
  token_endpoint_auth_method: 'none',
  redirect_uris: ['https://postern.invalid/'],
  response_modes: ['query'],
};

/**
 * oidc-provider would validate each client's metadata by its own rules, and cache up to 200 clients for each issuer.
 * So it validates only BASE_CLIENT, and our clients inherit from that model. An inheriting object has no private
 * fields. Pairwise subjects, logout and PAR need those, so they must stay off.
 */
export async function modelOf(provider: Provider, { id, fields }: Client): Promise<ClientModel> {
  const model = Object.create((await findBaseClient.get(provider)?.()) ?? null);
  model.clientId = id;
  model.redirectUriAllowed = (uri: string) => isRegisteredRedirect(fields.redirect_uris ?? [], uri);
  return model;
}

const findBaseClient = new WeakMap<Provider, () => Promise<ClientModel | undefined>>();

/** Makes oidc-provider look up clients with `find`. */
export function useOwnClients(provider: Provider, find: (id: string) => Promise<Client | undefined>): void {
  findBaseClient.set(provider, provider.Client.find.bind(provider.Client, BASE_CLIENT.client_id));
  provider.Client.find = async (id) => {
    const client = await find(id);
    return client && modelOf(provider, client);
  };
}

/** A Provider is a Koa application whose one middleware is its router. */
export function routesOf(provider: Provider): Middleware {
  return provider.middleware[0] as Middleware;
}

/** RFC 7636 §4.6 */
export function checkCodeVerifier(code: AuthorizationCode, verifier: string | undefined): void {
  try {
    checkPkce(verifier, code.codeChallenge, code.codeChallengeMethod);
  } catch (error) {
    if (error instanceof errors.InvalidRequest) throw new Failure('invalid_request', error.error_description ?? '');
    throw new Failure('invalid_grant', 'code_verifier is missing, or does not match the code_challenge', {
      hint: 'the client lost its verifier, or a second sign-in overwrote it; the user must connect again, in one window',
    });
  }
}
