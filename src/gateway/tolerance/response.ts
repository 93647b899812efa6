import type { IncomingHttpHeaders } from 'node:http';
import { Failure, withoutQuery } from '../../core/index.js';
import type { Call } from '../call.js';
import type { RawResponse } from '../receiver.js';
import { invalidUpstreamResponse, upstreamFailed } from '../upstream-errors.js';
import { decompress } from './compression.js';

// Some MCP servers deviate from Streamable HTTP. This file makes their responses follow the specification.

export interface UpstreamResponse {
  status: number;
  headers: IncomingHttpHeaders;
  isEventStream: boolean;
  /** A Buffer if the whole body has already arrived. */
  body: Buffer | AsyncIterable<Buffer>;
  /** Set if the body is decompressed: how many bytes of output the decoder may keep in memory. */
  decoderWindow?: number;
}

const SHORT_BODY = 1024;
const NO_BODY = { isEventStream: false, body: Buffer.alloc(0) };

/** How the official SDKs and their examples report an unknown session, with the status 400 or 401. */
const UNKNOWN_SESSION =
  /no valid session|(invalid|unknown|expired)( or \w+)? session\b|\bsession( id)? (not found|expired)|server not initialized/i;

/** Returns a short body as text, without consuming the body. */
async function peek(call: Call, result: UpstreamResponse): Promise<string | undefined> {
  if (Buffer.isBuffer(result.body)) return result.body.length > SHORT_BODY ? undefined : String(result.body);
  const rest = result.body[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  while (start.length <= SHORT_BODY) {
    const { done, value } = await rest.next().catch((error: unknown) => {
      throw call.abortReason ?? upstreamFailed(call.resource.fields.gateway.upstream_url, error);
    });
    if (done) return peek(call, Object.assign(result, { body: start }));
    start = Buffer.concat([start, value]);
  }
  result.body = (async function* () {
    yield start;
    yield* { [Symbol.asyncIterator]: () => rest };
  })();
  return undefined;
}

/** A proxy may repeat the header, and the values are then joined. A session id has no space. */
function withOneSessionId(headers: IncomingHttpHeaders, url: string): IncomingHttpHeaders {
  const joined = headers['mcp-session-id'];
  if (!joined?.includes(', ')) return headers;
  const [id, another] = new Set(String(joined).split(', '));
  if (another) throw invalidUpstreamResponse(`${url} sent two different values of Mcp-Session-Id`);
  return { ...headers, 'mcp-session-id': id };
}

export async function normalizeResponse(call: Call, response: RawResponse): Promise<UpstreamResponse> {
  const { ctx, posted, session, resource } = call;
  const url = withoutQuery(resource.fields.gateway.upstream_url);
  const { status, body } = response;
  const result: UpstreamResponse = {
    status,
    headers: withOneSessionId(response.headers, url),
    isEventStream: /^text\/event-stream\s*(;|$)/i.test(response.headers['content-type'] ?? ''),
    body,
  };
  Object.assign(result, decompress(response, url));
  if (result.isEventStream) return result;

  // Only a 404 makes a client open a new session.
  if (session && (status === 400 || status === 401) && UNKNOWN_SESSION.test((await peek(call, result)) ?? '')) {
    throw new Failure('unknown_session', 'the MCP server no longer knows this session; initialize a new one', {
      hint: `${url} answered ${status}; it was restarted, or its nodes do not share sessions`,
    });
  }
  // The upstream has no GET route. Clients understand only a 405 as "there is no stream to listen to".
  if (status === 404 && ctx.method === 'GET' && !session) {
    response.destroy();
    return { status: 405, headers: { allow: 'POST' }, ...NO_BODY };
  }
  // Strict clients accept only an empty 202 as the response to a notification.
  const isNotification = status < 300 && posted?.messages.every(({ id }) => id === undefined);
  if (isNotification && ['', 'null', '{}'].includes((await peek(call, result))?.trim() ?? 'long'))
    return { status: 202, headers: { ...result.headers, 'content-type': undefined }, ...NO_BODY };
  return result;
}
