import { noDownstreamGrant } from '../auth/tokens/grants.js';
import { excerpt, Failure, withoutQuery } from '../core/index.js';
import { unsealHeaders, upstreamQuery } from '../modules/resources/gateways.js';
import { bodyLimitsOf, requestIdOf } from '../platform/http/index.js';
import type { Call } from './call.js';
import { maskHeaders, maskQuery } from './fixed-secrets.js';
import type { RawResponse } from './receiver.js';
import type { GatewayServices } from './services.js';
import { verifySignedId } from './signed-ids.js';
import { withDecryptedCursor } from './task-filter.js';
import { normalizeResponse, type UpstreamResponse } from './tolerance/response.js';
import { invalidUpstreamResponse } from './upstream-errors.js';

// The request headers that are forwarded. All others are dropped, including the caller's token and cookies.
const FORWARDED_HEADERS = /^(accept|accept-language|user-agent|mcp-protocol-version|traceparent|tracestate)$/;
const FORWARDED_POST_HEADERS = /^(mcp-method|mcp-name|mcp-param-.+)$/;

async function headersFor(call: Call): Promise<Record<string, string>> {
  const { store, ctx, resource, posted, mask, session } = call;
  const headers: Record<string, string> = {};
  const sent = ctx.headers;
  for (const name in sent)
    if (FORWARDED_HEADERS.test(name) || (posted && FORWARDED_POST_HEADERS.test(name)))
      headers[name] = String(sent[name]);
  if (resource.sealedHeaders) {
    const fixed = await unsealHeaders(store, resource.id, resource.sealedHeaders);
    for (const [name, value] of Object.entries(fixed)) headers[name.toLowerCase()] = value;
    maskHeaders(mask, fixed);
  }
  if (session) headers['mcp-session-id'] = verifySignedId(call, 'session', session);
  const lastEvent = ctx.method === 'GET' && ctx.get('last-event-id');
  if (lastEvent) headers['last-event-id'] = verifySignedId(call, 'event', lastEvent);
  if (posted) headers['content-type'] = 'application/json';
  headers['x-request-id'] = requestIdOf(ctx);
  headers['accept-encoding'] = 'identity';
  return headers;
}

async function tokenFor(
  services: GatewayServices,
  { resource, caller, mask }: Call,
  refused?: string,
): Promise<string | undefined> {
  const { forward } = resource.fields.gateway;
  if (forward === 'none') return undefined;
  if (forward === 'identity_token') {
    const identityToken = await services.identityTokens.of(resource, caller);
    mask.addJwtsLike(identityToken);
    return identityToken;
  }
  if (!caller.activeGrant) throw noDownstreamGrant();
  const token = await services.downstreamTokens.accessToken(caller.activeGrant, refused);
  mask.add(token);
  return token;
}

const UNAUTHORIZED_HINTS = {
  identity_token:
    'have it check the identity token with validateIdentityToken; if it wants a key of its own, use --forward none and --upstream-headers-stdin',
  downstream_token:
    "it refused a token that the provider holds good; check the connection's scopes, and the audience in its authorization_params",
  none: 'give its key with --upstream-headers-stdin',
};

/** Throws if the response must not be forwarded to the caller. */
function checkResponse({ resource, mask }: Call, { status, headers }: UpstreamResponse): void {
  const { forward, upstream_url } = resource.fields.gateway;
  const url = withoutQuery(upstream_url);
  // A forwarded 401 would make the client sign in again and again.
  if (status === 401) {
    throw new Failure(
      'upstream_unauthorized',
      "the MCP server behind the gateway does not accept the gateway's credentials",
      { hint: `${url} answered 401; ${UNAUTHORIZED_HINTS[forward]}` },
    );
  }
  if (status < 200 || status > 599 || (status >= 300 && status < 400)) {
    const target = headers.location ? `, to ${excerpt(mask.text(withoutQuery(headers.location)))}` : '';
    throw invalidUpstreamResponse(`${url} answered ${status}${target}; set upstream_url to the MCP endpoint itself`);
  }
}

/** Sends a call upstream, and returns a response that is safe to forward. */
export async function forward(services: GatewayServices, call: Call): Promise<UpstreamResponse> {
  const { gateway } = call.resource.fields;
  const headers = await headersFor(call);
  const url = await upstreamQuery.unseal(services.store, call.resource, gateway.upstream_url);
  if (call.resource.sealedQuery) maskQuery(call.mask, url);
  if (call.posted?.messages[0]?.taskCursor !== undefined) call.posted.bytes = await withDecryptedCursor(call);
  function send(token: string | undefined): Promise<RawResponse> {
    if (token) headers.authorization = `Bearer ${token}`;
    call.awaitUpstream();
    return services.upstreams.send(url, headers, call);
  }

  const token = await tokenFor(services, call);
  let response = await send(token);
  if (response.status === 401 && gateway.forward === 'downstream_token') {
    response.destroy();
    call.pause();
    response = await send(await tokenFor(services, call, token));
  }
  if (call.posted) call.posted.bytes = undefined;
  bodyLimitsOf(call.ctx).reservation.resize(0);
  try {
    const answer = await normalizeResponse(call, response);
    checkResponse(call, answer);
    return answer;
  } catch (error) {
    response.destroy();
    throw error;
  }
}
