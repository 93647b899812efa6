import type { Context } from 'koa';
import { type Client, findClient } from '../directory/clients/clients.js';
import { Failure } from '../http/failure.js';
import type { Params } from '../http/input.js';
import type { Limits } from '../http/limits.js';
import type { Authority } from '../tokens/authority.js';
import type { Exchange } from './provider/exchange.js';
import type { ProviderPool } from './provider/pool.js';
import { substituteBody } from './provider/undocumented.js';
import { readClientProof, usesBasic } from './tolerance/client-proof.js';

export interface OAuthServices extends Authority {
  providers: ProviderPool;
  limits: Limits;
}

/** Runs a client's POST through the provider, which authenticates it and sees only `params` besides. */
export async function runAsClient(
  { providers, limits }: OAuthServices,
  ctx: Context,
  exchange: Exchange,
  form: Params,
  params: Record<string, string>,
): Promise<string> {
  const proof = readClientProof(ctx, form);
  const isBasic = usesBasic(ctx);
  substituteBody(ctx, { ...proof, ...params });

  try {
    return (await providers.run(ctx, exchange)).client?.clientId ?? '';
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const isAnonymous = !proof.client_id && !proof.client_assertion;
    if (error.reason !== 'invalid_client' && !isAnonymous) throw error;
    // Counted only after it has failed, so that the right secret is never refused for others' failures.
    await limits.count(ctx, 'failed client authentications', ctx.oidc?.client?.clientId);
    throw new Failure(
      'invalid_client',
      isAnonymous ? 'client_id is required, with its secret if it has one' : error.message,
      {
        hint: error.hint,
        // RFC 6749 §5.2
        headers: isBasic ? { 'WWW-Authenticate': `Basic realm="${exchange.issuer.url}"` } : {},
      },
    );
  }
}

/** For the endpoints at which the provider does nothing else for us. */
export async function authenticateClient(
  services: OAuthServices,
  ctx: Context,
  exchange: Exchange,
  form: Params,
): Promise<Client | undefined> {
  return findClient(services.store.db, await runAsClient(services, ctx, exchange, form, { token: 'none' }));
}
