import { decodeJwt } from 'jose';
import type { Context } from 'koa';
import { Failure } from '../../core/index.js';
import { shellWord } from '../../core/text.js';
import { type Client, findClient, hasKeys, isPublic } from '../../modules/clients/clients.js';
import { verifySecret } from '../../modules/clients/secrets.js';
import { addToTrace, traceOf } from '../../platform/events/trace.js';
import type { Params } from '../../platform/http/index.js';
import { FetchError } from '../../platform/outbound/guarded-fetch.js';
import { checkOnlyOurAudiences, verifyClientAssertion } from './client-assertion.js';
import { clientAuthFailed, type Issuer, isClientOf, loggableId, unknownClientHintFor } from './issuers.js';
import type { OAuthServices } from './services.js';
import { type ClientAuth, formDecoded, readClientAuth, usesBasic } from './tolerance/client-authentication.js';

// Client authentication (RFC 6749 §2.3) for the token, revocation and introspection endpoints.

const ASSERTION_TYPE = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';

export interface AuthenticatedClient {
  client: Client;
  /** False if a public client only named itself, and sent neither a secret nor an assertion. */
  hasProof: boolean;
}

export interface ClientEndpoint {
  issuer: Issuer;
  /** The last segment of the endpoint's URL. */
  name: 'token' | 'revoke' | 'introspect';
  /** Set if a client may be new, with no earlier authorization request. */
  findNewClient?(id: string): Promise<Client | undefined>;
}

/** The id that the request claims. Throws if its credentials contradict each other. */
function claimedId(ctx: Context, credentials: ClientAuth): string {
  const {
    client_id: id,
    client_secret: secret,
    client_assertion: assertion,
    client_assertion_type: type,
  } = credentials;
  if (!id && !assertion) throw new Failure('invalid_client', 'client_id is required, with its secret if it has one');
  // An attestation is one more way to authenticate, which Postern does not support.
  const hasAttestation = 'oauth-client-attestation' in ctx.headers || 'oauth-client-attestation-pop' in ctx.headers;
  if ((secret && assertion) || hasAttestation)
    throw new Failure('invalid_request', 'client authentication must only be provided using one mechanism');
  if (!assertion) return id ?? '';

  const { sub } = decodeJwt(assertion);
  const noSubject = (): Failure => clientAuthFailed("the assertion's sub must be the client's id");
  if (!sub) throw noSubject();
  if (type !== ASSERTION_TYPE)
    throw new Failure(
      'invalid_request',
      `client_assertion_type must ${type ? `have value ${ASSERTION_TYPE}` : 'be provided'}`,
    );
  if (id && id !== sub)
    throw new Failure('invalid_request', 'client_id mismatch', { hint: "the assertion's sub must equal client_id" });
  if (typeof sub !== 'string') throw noSubject();
  return sub;
}

/** Besides its own clients, the root takes every resource's machine clients, and any issuer lets credentials introspect. */
function isKnownAt(client: Client, { issuer, name }: ClientEndpoint): boolean {
  if (client.kind === 'credential' && name === 'introspect') return true;
  if (client.kind === 'resource' && !client.fields.redirect_uris && !issuer.resource) return true;
  return isClientOf(issuer, client);
}

async function checkProof(
  services: OAuthServices,
  endpoint: ClientEndpoint,
  client: Client,
  { client_secret: secret, client_assertion: assertion }: ClientAuth,
): Promise<void> {
  const { id, fields } = client;
  if (assertion && hasKeys(fields)) return verifyClientAssertion(services, endpoint, client, assertion);
  if (assertion || isPublic(fields) === Boolean(secret)) {
    const expected = isPublic(fields) ? 'no secret' : hasKeys(fields) ? 'an assertion' : 'its secret';
    const sent = assertion ? 'an assertion' : secret ? 'a secret' : 'only its id';
    throw clientAuthFailed(`this client must send ${expected}, and sent ${sent}`);
  }
  if (!secret || (await verifySecret(services.store, services.cache, id, secret, formDecoded(secret)))) return;
  const advice = hasKeys(fields)
    ? 'it has keys, so it may have to use private_key_jwt'
    : `compare how they end: postern ${client.kind === 'credential' ? 'credentials' : 'clients'} secrets list ${shellWord(id)}`;
  throw clientAuthFailed(`the secret is none of this client's; ${advice}`);
}

/** On invalid_client, a client discards its users' tokens. A temporary fault of its own host must not cause that. */
function isHostFault({ reason, cause }: Failure, stored: Client | undefined): boolean {
  // A client that was never stored has no tokens to lose.
  if (reason === 'metadata_document_invalid') return stored !== undefined;
  const isKeyHostDown = cause instanceof FetchError && cause.kind === 'failed';
  return reason === 'metadata_document_unavailable' || (isKeyHostDown && stored?.fields.redirect_uris !== undefined);
}

export async function authenticateClient(
  services: OAuthServices,
  ctx: Context,
  endpoint: ClientEndpoint,
  form: Params,
): Promise<AuthenticatedClient> {
  const { base, cache, documents, limits } = services;
  const credentials = readClientAuth(ctx, form);
  if (credentials.client_assertion) checkOnlyOurAudiences(base, credentials.client_assertion);
  const trace = traceOf(ctx);
  let known: Client | undefined;
  async function authenticate(id: string): Promise<AuthenticatedClient> {
    const stored = (await cache.get(findClient, id)) ?? (await endpoint.findNewClient?.(id));
    addToTrace(trace, { clientId: stored ? id : loggableId(id) });
    if (!stored || stored.disabled || !isKnownAt(stored, endpoint))
      throw clientAuthFailed(unknownClientHintFor(stored, endpoint.issuer));
    known = stored;
    addToTrace(trace, { resourceId: known.resourceId, organizationId: known.organizationId });

    const client = known.kind === 'metadata_document' ? await documents.current(trace, id, known) : known;
    await checkProof(services, endpoint, client, credentials);
    return { client, hasProof: Boolean(credentials.client_secret || credentials.client_assertion) };
  }

  try {
    const id = claimedId(ctx, credentials);
    // Another node may have added the secret or the key a moment ago.
    return await cache.recheckingRefusal(() => authenticate(id));
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    if (isHostFault(error, known))
      throw error.with({ status: 503, error: 'temporarily_unavailable', headers: { 'Retry-After': '30' } });
    if (error.error !== 'invalid_client') throw error;
    // Counted only after a failure, so that other callers' failures never block the right secret.
    await limits.count(ctx, 'failed client authentications', known?.id);
    // RFC 6749 §5.2
    const headers = usesBasic(ctx) ? { 'WWW-Authenticate': `Basic realm="${endpoint.issuer.url}"` } : undefined;
    throw error.with({ status: 401, headers });
  }
}
