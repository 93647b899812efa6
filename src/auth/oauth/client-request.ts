import { decodeJwt, decodeProtectedHeader } from 'jose';
import type { Context } from 'koa';
import { Failure } from '../../core/failure.js';
import { addToTrace, traceOf } from '../../platform/events/trace.js';
import type { Params } from '../../platform/http/input.js';
import { FetchError } from '../../platform/outbound/guarded-fetch.js';
import type { Exchange } from './provider/exchange.js';
import { substituteBody } from './provider/undocumented.js';
import type { OAuthServices } from './services.js';
import { readClientProof, usesBasic } from './tolerance/client-proof.js';

/** On invalid_client, a client throws its users' tokens away. It must not, because a host is down or wrong for a while. */
function asTemporaryFailure(error: Failure, { client, namedId }: Exchange): Failure | undefined {
  // A client that was never here has nothing to lose.
  if (namedId === undefined && error.reason === 'metadata_document_invalid') return undefined;
  const isKeyHostDown =
    error.cause instanceof FetchError && error.cause.kind === 'failed' && client?.fields.redirect_uris;
  if (!error.reason.startsWith('metadata_document_') && !isKeyHostDown) return undefined;
  return error.with({ status: 503, error: 'temporarily_unavailable', headers: { 'Retry-After': '30' } });
}

/** The provider is content with one audience of ours among many. But any other that is named could have sent it on. */
function checkAudiences(base: string, assertion: string): void {
  const { aud } = decodeJwt(assertion);
  if (!Array.isArray(aud) || aud.every((each) => typeof each === 'string' && `${each}/`.startsWith(`${base}/`))) return;
  throw new Failure('invalid_client', "the assertion's aud names another server too; give only this issuer");
}

/** Runs a client's POST through the provider, which authenticates it and sees only `params` besides. */
export async function runAsClient(
  { base, providers, limits, clientKeys, documents }: OAuthServices,
  ctx: Context,
  exchange: Exchange,
  form: Params,
  params: Record<string, string>,
): Promise<void> {
  const proof = readClientProof(ctx, form);
  const isBasic = usesBasic(ctx);
  if (proof.client_assertion) {
    checkAudiences(base, proof.client_assertion);
    const { kid } = decodeProtectedHeader(proof.client_assertion);
    // A key from a PEM file has no id, and fits whichever the client gives it.
    const named = typeof kid === 'string' && kid ? kid : undefined;
    exchange.keysOf = async (client) =>
      (await clientKeys.of(client.fields, named)).map((key) => ({ ...key, kid: key.kid ?? named }));
  }
  const trace = traceOf(ctx);
  exchange.refreshed = async (client) => {
    if (client.kind !== 'metadata_document') return client;
    return documents.current(addToTrace(trace, { clientId: client.id }), client.id, client);
  };
  substituteBody(ctx, Object.assign({}, proof, params));

  try {
    await providers.run(ctx, exchange).finally(() => {
      const { resourceId, organizationId } = exchange.client ?? {};
      addToTrace(trace, { clientId: exchange.namedId, resourceId, organizationId });
    });
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const passing = asTemporaryFailure(error, exchange);
    if (passing) throw passing;
    const isAnonymous = !proof.client_id && !proof.client_assertion;
    if (error.error !== 'invalid_client' && !isAnonymous) throw error;
    // Counted only after it has failed, so that the right secret is never refused for others' failures.
    await limits.count(ctx, 'failed client authentications', exchange.client?.id);
    // RFC 6749 §5.2
    const headers = isBasic ? { 'WWW-Authenticate': `Basic realm="${exchange.issuer.url}"` } : undefined;
    const { reason, message, hint } = isAnonymous
      ? new Failure('invalid_client', 'client_id is required, with its secret if it has one')
      : error;
    throw new Failure(reason, message, { status: 401, hint, headers });
  }
}
