import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { Failure } from '../../core/failure.js';
import { withoutQuery } from '../../core/urls.js';
import type { Call } from '../call.js';
import { unusableAnswer, upstreamFailed } from '../upstreams.js';
import { decompress } from './compression.js';

// Real MCP servers bend Streamable HTTP in a few ways. Here their answers get the form that the specification gives.

export interface UpstreamAnswer {
  status: number;
  headers: IncomingHttpHeaders;
  isEventStream: boolean;
  /** A Buffer if all of it has already come. */
  body: Buffer | AsyncIterable<Buffer>;
  /** Set if the body is decompressed: how many bytes of it the decoder may keep. */
  decoderWindow?: number;
}

const SHORT_BODY = 1024;
const NO_BODY = { isEventStream: false, body: Buffer.alloc(0) };

/** How the official SDKs and their examples say it, with 400 or 401. */
const UNKNOWN_SESSION =
  /no valid session|(invalid|unknown|expired)( or \w+)? session\b|\bsession( id)? (not found|expired)|server not initialized/i;

/** The body as text, if it is short. All of it is still in the answer afterwards. */
async function peek(call: Call, answer: UpstreamAnswer): Promise<string | undefined> {
  if (Buffer.isBuffer(answer.body)) return answer.body.length > SHORT_BODY ? undefined : String(answer.body);
  const rest = answer.body[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  while (start.length <= SHORT_BODY) {
    const { done, value } = await rest.next().catch((error: unknown) => {
      throw call.ending ?? upstreamFailed(call.resource.fields.gateway.upstream_url, error);
    });
    if (done) return peek(call, Object.assign(answer, { body: start }));
    start = Buffer.concat([start, value]);
  }
  answer.body = (async function* () {
    yield start;
    yield* { [Symbol.asyncIterator]: () => rest };
  })();
  return undefined;
}

/** A proxy may repeat the header, and Node then joins the values. A session id has no space. */
function withOneSessionId(headers: IncomingHttpHeaders, url: string): IncomingHttpHeaders {
  const joined = headers['mcp-session-id'];
  if (!joined?.includes(', ')) return headers;
  const [id, another] = new Set(String(joined).split(', '));
  if (another) throw unusableAnswer(`${url} sent two different values of Mcp-Session-Id`);
  return { ...headers, 'mcp-session-id': id };
}

export async function readAnswer(call: Call, response: IncomingMessage): Promise<UpstreamAnswer> {
  const { ctx, posted, session, resource } = call;
  const url = withoutQuery(resource.fields.gateway.upstream_url);
  const { statusCode: status = 0 } = response;
  const answer: UpstreamAnswer = {
    status,
    headers: withOneSessionId(response.headers, url),
    isEventStream: /^text\/event-stream\s*(;|$)/i.test(response.headers['content-type'] ?? ''),
    ...(decompress(response, url) ?? { body: response.complete ? (response.read() ?? NO_BODY.body) : response }),
  };
  if (answer.isEventStream) return answer;

  // Only a 404 makes a client open a new session.
  if (session && (status === 400 || status === 401) && UNKNOWN_SESSION.test((await peek(call, answer)) ?? '')) {
    throw new Failure('unknown_session', 'the MCP server no longer knows this session; initialize a new one', {
      hint: `${url} answered ${status}; it was restarted, or its nodes do not share sessions`,
    });
  }
  // It has no route for GET. Clients take only a 405 for "there is no stream to listen to".
  if (status === 404 && ctx.method === 'GET' && !session) {
    response.destroy();
    return { status: 405, headers: { allow: 'POST' }, ...NO_BODY };
  }
  // Strict clients fail on any answer to a notification but an empty 202.
  const isNotification = status < 300 && posted?.messages.every(({ id }) => id === undefined);
  if (isNotification && ['', 'null', '{}'].includes((await peek(call, answer))?.trim() ?? 'long'))
    return { status: 202, headers: { ...answer.headers, 'content-type': undefined }, ...NO_BODY };
  return answer;
}
