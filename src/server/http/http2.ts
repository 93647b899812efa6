import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import http2, { type ServerHttp2Session } from 'node:http2';
import { checkInterval, type Deadlines } from '../../platform/http/index.js';
import { closeSoon, type Handler, MAX_OPEN_REQUESTS, type Protocol } from './protocol.js';

const { NGHTTP2_CANCEL, NGHTTP2_ENHANCE_YOUR_CALM } = http2.constants;

/** Returns the check that ends a session which is idle, or stuck in a request's headers. */
function watch(session: ServerHttp2Session, deadlines: Deadlines): () => void {
  let [open, latestId, idleSince] = [0, 0, performance.now()];
  let waiting: { id: number; since: number } | undefined;
  let isPinging = false;
  function arrived(id: number): void {
    latestId = Math.max(latestId, id);
    if (waiting && latestId >= waiting.id) waiting = undefined;
  }
  session.on('stream', (stream) => {
    open++;
    arrived(stream.id ?? 0);
    stream.once('close', () => {
      open--;
      idleSince = performance.now();
    });
  });

  return () => {
    if (session.destroyed) return;
    const now = performance.now();
    if (!open && now - idleSince >= deadlines.idle) return session.destroy();
    // Node reports a stream only once its headers are whole, but counts it from their first byte.
    const id = session.state.lastProcStreamID ?? 0;
    if (id <= latestId) return;
    waiting ??= { id, since: now };
    if (now - waiting.since >= deadlines.headers)
      return session.destroy(new Error('the headers came too slowly'), NGHTTP2_ENHANCE_YOUR_CALM);
    if (isPinging) return;
    // The stream may have been malformed and reset. RFC 9113 §4.3: a peer still sending headers can't answer a ping.
    isPinging = true;
    session.ping((error) => {
      isPinging = false;
      if (!error) arrived(id);
    });
  };
}

export function createHttp2(handle: Handler, deadlines: Deadlines): Protocol {
  const sessions = new Map<ServerHttp2Session, () => void>();
  const server = http2.createServer(
    // Each cookie is a header of its own.
    {
      maxHeaderListPairs: 500,
      settings: { maxConcurrentStreams: MAX_OPEN_REQUESTS, maxHeaderListSize: http.maxHeaderSize },
    },
    (req, res) => {
      // Limits a body that no route reads. A body that is read has its own deadline, and gets an error response.
      const cutIfOpen = (): void => void (req.stream.state.remoteClose || req.stream.close(NGHTTP2_CANCEL));
      const deadline = setTimeout(cutIfOpen, deadlines.body + checkInterval(deadlines));
      req.stream.once('close', () => clearTimeout(deadline));
      // HTTP/2 needs neither header for a body, but Koa and the provider see none without one.
      if (!req.stream.endAfterHeaders && !req.headers['content-length']) req.headers['transfer-encoding'] = 'chunked';
      // Node gives these the same interface on purpose, though not the same types.
      handle(req as unknown as IncomingMessage, res as unknown as ServerResponse);
    },
  );
  server.on('session', (session) => {
    sessions.set(session, watch(session, deadlines));
    session.once('close', () => sessions.delete(session));
  });
  const checking = setInterval(() => {
    for (const check of sessions.values()) check();
  }, checkInterval(deadlines)).unref();

  return {
    accept(socket, onFirstRequest) {
      socket.once('finish', () => closeSoon(socket));
      server.once('session', (session) => session.once('stream', onFirstRequest));
      server.emit('connection', socket);
    },
    timeOut: (socket) => void socket.destroy(),
    drain() {
      clearInterval(checking);
      for (const session of sessions.keys()) session.close();
    },
  };
}
