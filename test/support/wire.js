import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { reasonIn } from './http.js';

// Requests at the level of the wire, for what fetch cannot send: HTTP/2, a body held back, any path.

export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');

export function frame(type, payload = [], { flags = 0, stream = 0 } = {}) {
  return Buffer.from([0, 0, payload.length, type, flags, 0, 0, 0, stream, ...payload]);
}

export function grpcFrame(bytes) {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([prefix, Buffer.from(bytes)]);
}

export function openSocket({ localUrl }, options) {
  const socket = connect({ port: new URL(localUrl).port, host: '127.0.0.1', noDelay: true, ...options });
  return socket.on('error', () => undefined);
}

export const closing = (socket) => new Promise((resolve) => socket.resume().once('close', resolve));

async function answerOf(status, headers, stream, trailers) {
  const text = (await buffer(stream)).toString();
  const body = text && headers['content-type']?.includes('json') ? JSON.parse(text) : undefined;
  return { status, headers, text, body, reason: reasonIn(body, text), trailers: trailers() };
}

/** Each makes a `begin(method, path, headers)`, which gives the `stream` to write the body to, and the `answer`. */
const OPENERS = {
  'HTTP/1.1'(t, url) {
    const agent = new http.Agent({ keepAlive: true });
    t.after(() => agent.destroy());
    return (method, path, headers) => {
      const stream = http.request(url, { method, path, headers, agent }).on('error', () => undefined);
      const answer = once(stream, 'response').then(([res]) =>
        answerOf(res.statusCode, res.headers, res, () => res.trailers),
      );
      return { stream, answer };
    };
  },
  'HTTP/2'(t, url) {
    const session = http2.connect(url).on('error', () => undefined);
    t.after(() => session.destroy());
    return (method, path, headers) => {
      const stream = session.request({ ':method': method, ':path': path, ...headers }, { endStream: false });
      const got = {};
      for (const part of ['response', 'trailers']) stream.on(part, (given) => Object.assign(got, { [part]: given }));
      const answer = new Promise((resolve, reject) => {
        // Read by events, since the server may reset a stream whose body it did not need.
        const chunks = [];
        stream.on('error', () => undefined).on('data', (chunk) => chunks.push(chunk));
        const done = () =>
          got.response
            ? resolve(answerOf(got.response[':status'], got.response, chunks, () => got.trailers))
            : reject(new Error('it was reset'));
        stream.on('end', done).on('close', done);
      });
      return { stream, answer };
    };
  },
};

export const PROTOCOLS = Object.keys(OPENERS);

/** A caller that lasts for the test. */
export function wireCaller(t, postern, protocol) {
  const open = OPENERS[protocol](t, postern.localUrl);
  function begin(method, url, headers = {}) {
    const begun = open(method, url.replace(postern.url, ''), headers);
    begun.answer.catch(() => undefined);
    return begun;
  }
  function call(method, url, headers, body) {
    const { stream, answer } = begin(method, url, headers);
    stream.end(body);
    return answer;
  }
  return { begin, call };
}

/** The value of a series, given with its labels as Prometheus writes them. */
export async function metric(postern, series) {
  const lines = (await (await fetch(postern.server.metricsUrl)).text()).split('\n');
  return Number(lines.find((line) => line.startsWith(`${series} `))?.slice(series.length));
}
