import http, { type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { Logger } from 'pino';
import { Failure } from '../../core/index.js';
import { checkInterval, type Deadlines, newRequestId, REQUEST_ID, tooSlow } from '../../platform/http/index.js';
import { closeSoon, type Handler, MAX_OPEN_REQUESTS, type Protocol } from './protocol.js';

export function headersTooLarge(): Failure {
  const description = `the URL and headers are larger than the limit of ${http.maxHeaderSize / 1024} KiB`;
  return new Failure('malformed_request', description, { status: 431 });
}

function failureOf({ code = '' }: NodeJS.ErrnoException, deadlines: Deadlines): Failure | undefined {
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') return tooSlow('headers', deadlines);
  if (code === 'HPE_HEADER_OVERFLOW') return headersTooLarge();
  const isUnreadable = code.startsWith('HPE_') && code !== 'HPE_INVALID_EOF_STATE';
  return isUnreadable ? new Failure('malformed_request', `the request is not HTTP (${code})`) : undefined;
}

/** Responds to input that could not be read as an HTTP request. */
function refuse(socket: Socket, { status, error, message, reason }: Failure, log: Logger): void {
  const request_id = newRequestId();
  const body = JSON.stringify({ error, error_description: message, reason, request_id });
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    'Content-Type: application/json',
    `Content-Length: ${body.length}`,
    `${REQUEST_ID}: ${request_id}`,
  ];
  log.info({ status, reason, request_id }, message);
  socket.end(`${head.join('\r\n')}\r\n\r\n${body}`);
  closeSoon(socket);
}

export function createHttp1(handle: Handler, deadlines: Deadlines, log: Logger): Protocol {
  const connections = new Map<Socket, { onFirstRequest(): void; open: Set<ServerResponse>; latest?: ServerResponse }>();
  let isDraining = false;
  const timeouts = {
    headersTimeout: deadlines.headers,
    // Limits a body that no route reads. A body that is read has its own deadline, and gets an error response.
    requestTimeout: deadlines.headers + deadlines.body + checkInterval(deadlines),
    keepAliveTimeout: deadlines.idle,
    connectionsCheckingInterval: checkInterval(deadlines),
  };
  const server = http.createServer(timeouts, (req, res) => {
    const connection = connections.get(req.socket);
    // Too many pipelined requests. An error response would have to wait behind all the other responses.
    if (!connection || connection.open.size >= MAX_OPEN_REQUESTS) return void req.socket.destroy();
    connection.latest = res;
    connection.onFirstRequest();
    connection.open.add(res);
    res.once('close', () => {
      connection.open.delete(res);
      // The response's headers may have been sent before the drain began, without Connection: close.
      if (isDraining) server.closeIdleConnections();
    });
    if (isDraining) res.setHeader('Connection', 'close');
    handle(req, res);
  });

  function giveUp(socket: Socket, failure: Failure | undefined): void {
    if (socket.writableEnded) return;
    const { open, latest } = connections.get(socket) ?? {};
    const isBetweenRequests = !open?.size && latest?.req.complete !== false;
    if (failure && socket.writable && isBetweenRequests) refuse(socket, failure, log);
    else socket.destroy();
  }
  server.on('clientError', (error, socket) => giveUp(socket as Socket, failureOf(error, deadlines)));
  // This server never listens itself, and Node enforces its timeouts only after this event.
  server.emit('listening');

  return {
    accept(socket, onFirstRequest) {
      const open = new Set<ServerResponse>();
      connections.set(socket, { onFirstRequest, open });
      socket.once('close', () => {
        connections.delete(socket);
        // Node emits 'close' only on the response that has the socket, not on those pipelined behind it.
        for (const res of open) if (!res.socket) res.emit('close');
      });
      server.emit('connection', socket);
    },
    timeOut: (socket) => giveUp(socket, tooSlow('headers', deadlines)),
    drain() {
      isDraining = true;
      for (const { open } of connections.values())
        for (const res of open) if (!res.headersSent) res.setHeader('Connection', 'close');
      server.close();
    },
  };
}
