import { decodeJwt, decodeProtectedHeader } from 'jose';
import type { Context } from 'koa';
import { Failure } from '../../core/index.js';
import { addToTrace, traceOf } from '../../platform/events/trace.js';
import type { Params } from '../../platform/http/index.js';
import { FetchError } from '../../platform/outbound/guarded-fetch.js';
import type { Exchange } from './provider/exchange.js';
import { substituteBody } from './provider/undocumented.js';
import type { OAuthServices } from './services.js';
import { readClientAuth, usesBasic } from './tolerance/client-authentication.js';

/** On invalid_client, a client discards its users' tokens. A temporary fault of its own host must not cause that. */
function asTemporaryFailure(error: Failure, { client, requestedClientId }: Exchange): Failure | undefined {
  // A client that was never stored has no tokens to lose.
  if (requestedClientId === undefined && error.reason === 'metadata_document_invalid') return undefined;
  const isKeyHostDown =
    error.cause instanceof FetchError && error.cause.kind === 'failed' && client?.fields.redirect_uris;
  if (!error.reason.startsWith('metadata_document_') && !isKeyHostDown) return undefined;
  return error.with({ status: 503, error: 'temporarily_unavailable', headers: { 'Retry-After': '30' } });
}

/** oidc-provider accepts an assertion if any audience is ours. But another audience could replay the assertion here. */
function checkAudiences(base: string, assertion: string): void {
  const { aud } = decodeJwt(assertion);
  if (!Array.isArray(aud) || aud.every((each) => typeof each === 'string' && `${each}/`.startsWith(`${base}/`))) return;
  throw new Failure('invalid_client', "the assertion's aud names another server too; give only this issuer");
}

/** Runs a client's POST through oidc-provider, which authenticates the client and sees only `params` besides. */
export async function runAsClient(
  { base, providers, limits, clientKeys, documents }: OAuthServices,
  ctx: Context,
  exchange: Exchange,
  form: Params,
  params: Record<string, string>,
): Promise<void> {
  const credentials = readClientAuth(ctx, form);
  const isBasic = usesBasic(ctx);
  if (credentials.client_assertion) {
    checkAudiences(base, credentials.client_assertion);
    const { kid } = decodeProtectedHeader(credentials.client_assertion);
    // A key from a PEM file has no id, so it matches any `kid` that the client sends.
    const named = typeof kid === 'string' && kid ? kid : undefined;
    exchange.keysOf = async (client) =>
      (await clientKeys.of(client.fields, named)).map((key) => ({ ...key, kid: key.kid ?? named }));
  }
  const trace = traceOf(ctx);
  exchange.refreshClient = async (client) => {
    if (client.kind !== 'metadata_document') return client;
    return documents.current(addToTrace(trace, { clientId: client.id }), client.id, client);
  };
  substituteBody(ctx, Object.assign({}, credentials, params));

  try {
    await providers.run(ctx, exchange).finally(() => {
      const { resourceId, organizationId } = exchange.client ?? {};
      addToTrace(trace, { clientId: exchange.requestedClientId, resourceId, organizationId });
    });
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const temporary = asTemporaryFailure(error, exchange);
    if (temporary) throw temporary;
    const isAnonymous = !credentials.client_id && !credentials.client_assertion;
    if (error.error !== 'invalid_client' && !isAnonymous) throw error;
    // Counted only after a failure, so that other callers' failures never block the right secret.
    await limits.count(ctx, 'failed client authentications', exchange.client?.id);
    // RFC 6749 §5.2
    const headers = isBasic ? { 'WWW-Authenticate': `Basic realm="${exchange.issuer.url}"` } : undefined;
    const { reason, message, hint } = isAnonymous
      ? new Failure('invalid_client', 'client_id is required, with its secret if it has one')
      : error;
    throw new Failure(reason, message, { status: 401, hint, headers });
  }
}
