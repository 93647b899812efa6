import { decodeProtectedHeader } from 'jose';
import type { Context } from 'koa';
import { Failure } from '../http/failure.js';
import type { Params } from '../http/input.js';
import type { Limits } from '../http/limits.js';
import type { Authority } from '../tokens/authority.js';
import type { ClientKeys } from './client-keys.js';
import type { Exchange } from './provider/exchange.js';
import type { ProviderPool } from './provider/pool.js';
import { substituteBody } from './provider/undocumented.js';
import { readClientProof, usesBasic } from './tolerance/client-proof.js';

export interface OAuthServices extends Authority {
  providers: ProviderPool;
  limits: Limits;
  clientKeys: ClientKeys;
}

/** Runs a client's POST through the provider, which authenticates it and sees only `params` besides. */
export async function runAsClient(
  { providers, limits, clientKeys }: OAuthServices,
  ctx: Context,
  exchange: Exchange,
  form: Params,
  params: Record<string, string>,
): Promise<void> {
  const proof = readClientProof(ctx, form);
  const isBasic = usesBasic(ctx);
  if (proof.client_assertion) {
    const { kid } = decodeProtectedHeader(proof.client_assertion);
    // A key from a PEM file has no id, and fits whichever the client gives it.
    const named = typeof kid === 'string' && kid ? kid : undefined;
    exchange.keysOf = async (client) =>
      (await clientKeys.of(client.fields, named)).map((key) => ({ ...key, kid: key.kid ?? named }));
  }
  substituteBody(ctx, { ...proof, ...params });

  try {
    await providers.run(ctx, exchange).finally(() => {
      ctx.state.clientId = exchange.client?.id;
    });
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const isAnonymous = !proof.client_id && !proof.client_assertion;
    if (error.status !== 401 && !isAnonymous) throw error;
    // Counted only after it has failed, so that the right secret is never refused for others' failures.
    await limits.count(ctx, 'failed client authentications', exchange.client?.id);
    throw new Failure(
      isAnonymous ? 'invalid_client' : error.reason,
      isAnonymous ? 'client_id is required, with its secret if it has one' : error.message,
      {
        hint: error.hint,
        // RFC 6749 §5.2
        headers: isBasic ? { 'WWW-Authenticate': `Basic realm="${exchange.issuer.url}"` } : {},
      },
    );
  }
}
