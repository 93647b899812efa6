import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import http2, { type ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';

export const HEADERS_TIMEOUT = 10_000;
const REQUEST_TIMEOUT = 30_000;
// Longer than the 60 s of common load balancers, which otherwise reuse a connection as we close it.
const KEEP_ALIVE = 65_000;

const LINGER = 1000;

const HTTP2_PREFACE = Buffer.from('PRI * HTTP/2.0');

export type Handler = (req: IncomingMessage, res: ServerResponse) => void;

/** HTTP/1.1 and HTTP/2 on the same port, since gRPC needs the second. */
export interface Protocols {
  accept(socket: Socket): void;
  /** Takes no more requests, and closes each connection once its open ones are answered. */
  drain(): void;
}

interface Protocol extends Pick<Protocols, 'drain'> {
  accept(socket: Socket, onFirstRequest: () => void): void;
}

function createHttp1(handle: Handler): Protocol {
  const connections = new Map<Socket, { onFirstRequest(): void; open: Set<ServerResponse> }>();
  let isDraining = false;
  const timeouts = { headersTimeout: HEADERS_TIMEOUT, requestTimeout: REQUEST_TIMEOUT, keepAliveTimeout: KEEP_ALIVE };
  const server = http.createServer({ ...timeouts, connectionsCheckingInterval: 1000 }, (req, res) => {
    const { onFirstRequest, open } = connections.get(req.socket) ?? {};
    onFirstRequest?.();
    open?.add(res);
    res.once('close', () => {
      open?.delete(res);
      // Its headers may have gone out before the drain began.
      if (isDraining) server.closeIdleConnections();
    });
    if (isDraining) res.setHeader('Connection', 'close');
    handle(req, res);
  });
  // It never listens itself, and enforces its timeouts only from this event on.
  server.emit('listening');
  return {
    accept(socket, onFirstRequest) {
      const open = new Set<ServerResponse>();
      connections.set(socket, { onFirstRequest, open });
      socket.once('close', () => {
        connections.delete(socket);
        // Node tells only the answer that has the socket, and none that is pipelined behind it.
        for (const res of open) if (!res.socket) res.emit('close');
      });
      server.emit('connection', socket);
    },
    drain() {
      isDraining = true;
      for (const { open } of connections.values())
        for (const res of open) if (!res.headersSent) res.setHeader('Connection', 'close');
      server.close();
    },
  };
}

function createHttp2(handle: Handler): Protocol {
  const sessions = new Set<ServerHttp2Session>();
  const server = http2.createServer(
    // Each cookie is a header of its own.
    { maxHeaderListPairs: 500, settings: { maxConcurrentStreams: 100, maxHeaderListSize: http.maxHeaderSize } },
    (req, res) => {
      const deadline = setInterval(() => {
        // An answer that is still being made, such as an event stream, has limits of its own.
        if (!req.stream.state.remoteClose || res.writableEnded) req.stream.close(http2.constants.NGHTTP2_CANCEL);
      }, REQUEST_TIMEOUT);
      req.stream.once('close', () => clearInterval(deadline));
      // Node gives these the same interface on purpose, though not the same types.
      handle(req as unknown as IncomingMessage, res as unknown as ServerResponse);
    },
  );
  server.on('session', (session) => {
    sessions.add(session.once('close', () => sessions.delete(session)));
    let streams = 0;
    session.on('stream', (stream) => {
      streams++;
      stream.once('close', () => streams--);
    });
    session.on('timeout', () => streams || session.destroy()).setTimeout(KEEP_ALIVE);
  });
  return {
    accept(socket, onFirstRequest) {
      // When a session is over, Node ends its socket and then waits, without limit, for the peer to do the same.
      socket.once('finish', () => setTimeout(() => socket.destroy(), LINGER).unref());
      server.once('session', (session) => session.once('stream', onFirstRequest));
      server.emit('connection', socket);
    },
    drain() {
      for (const session of sessions) session.close();
    },
  };
}

/** Calls back once the first bytes tell whether they are HTTP/2's preface, and puts them back. */
function sniff(socket: Socket, decide: (isHttp2: boolean) => void): void {
  let seen = Buffer.alloc(0);
  socket.on('readable', function look() {
    const chunk: Buffer | null = socket.read();
    if (!chunk) return;
    seen = Buffer.concat([seen, chunk]);
    const isHttp2 = HTTP2_PREFACE.subarray(0, seen.length).equals(seen.subarray(0, HTTP2_PREFACE.length));
    if (isHttp2 && seen.length < HTTP2_PREFACE.length) return;
    socket.off('readable', look);
    socket.unshift(seen);
    decide(isHttp2);
  });
}

export function createProtocols(handle: Handler): Protocols {
  const [http1, second] = [createHttp1(handle), createHttp2(handle)];
  // Browsers open connections ahead of need.
  const silent = new Set<Socket>();
  let isDraining = false;

  return {
    accept(socket) {
      const drop = (): void => void socket.destroy();
      if (isDraining) return drop();
      const deadline = setTimeout(drop, HEADERS_TIMEOUT);
      const handOver = (isHttp2: boolean): void => {
        silent.delete(socket.off('end', drop));
        (isHttp2 ? second : http1).accept(socket, () => clearTimeout(deadline));
      };
      silent.add(socket.on('error', drop).once('end', drop));
      socket.once('close', () => {
        clearTimeout(deadline);
        silent.delete(socket);
      });
      if (socket instanceof TLSSocket && socket.alpnProtocol === 'h2') handOver(true);
      else sniff(socket, (isHttp2) => handOver(isHttp2 && !(socket instanceof TLSSocket)));
    },
    drain() {
      isDraining = true;
      for (const socket of silent) socket.destroy();
      http1.drain();
      second.drain();
    },
  };
}
