import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http, { type RequestListener, type ServerResponse } from 'node:http';
import https from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import type { Settings } from './settings.js';

const TIMEOUTS = { headersTimeout: 10_000, requestTimeout: 30_000, connectionsCheckingInterval: 1000 };
// Longer than the 60 s of common load balancers, which otherwise reuse a connection as we close it.
const KEEP_ALIVE = 65_000;
const SHUTDOWN_DEADLINE = 10_000;

export interface Listener {
  /** The default public origin. */
  localhostUrl: string;
  /** How a program on this machine reaches it. */
  localUrl: string;
  /** Requests that came before this call have been waiting for it. */
  serve(handler: RequestListener): void;
  /** Finishes open requests, up to a deadline. */
  close(): Promise<void>;
}

function createServer({ tls }: Settings): http.Server {
  const options = { ...TIMEOUTS, keepAliveTimeout: KEEP_ALIVE };
  if (!tls) return http.createServer(options);
  try {
    return https.createServer({ ...options, cert: readFileSync(tls.cert), key: readFileSync(tls.key) });
  } catch (cause) {
    const { message } = cause as Error;
    throw new Error(`POSTERN_TLS_CERT and POSTERN_TLS_KEY must name a PEM certificate and its key: ${message}`, {
      cause,
    });
  }
}

function explain({ code }: NodeJS.ErrnoException, { host, port }: Settings): string {
  if (code === 'EADDRINUSE')
    return `port ${port} on ${host} is already in use; stop what holds it, or set POSTERN_PORT`;
  if (code === 'EACCES') return `this user may not listen on port ${port}; set POSTERN_PORT to 1024 or more`;
  return `cannot listen on ${host} (${code}); set POSTERN_HOST to an address of this machine, such as 127.0.0.1`;
}

export async function listen(settings: Settings): Promise<Listener> {
  const server = createServer(settings);
  let serve: Listener['serve'] = () => undefined;
  const ready = new Promise<RequestListener>((resolve) => {
    serve = resolve;
  });

  const unused = new Set<Socket>();
  const open = new Set<ServerResponse>();
  let isClosing = false;
  server.on(settings.tls ? 'secureConnection' : 'connection', (socket: Socket) => {
    unused.add(socket.once('close', () => unused.delete(socket)));
  });
  server.on('request', async (req, res) => {
    unused.delete(req.socket);
    open.add(res.once('close', () => open.delete(res)));
    if (isClosing) res.setHeader('Connection', 'close');
    (await ready)(req, res);
  });

  await once(server.listen(settings.port, settings.host), 'listening').catch((cause: Error) => {
    throw new Error(explain(cause, settings), { cause });
  });
  const { address, port } = server.address() as AddressInfo;
  const scheme = settings.tls ? 'https' : 'http';
  const host = ['0.0.0.0', '::'].includes(address) ? '127.0.0.1' : address.replace(/^.*:.*$/, '[$&]');
  const localhostUrl = new URL(`${scheme}://localhost:${port}`).origin;

  return {
    localhostUrl,
    // A certificate is for a name.
    localUrl: settings.tls ? (settings.url ?? localhostUrl) : `http://${host}:${port}`,
    serve,
    async close() {
      isClosing = true;
      const closed = once(server.close(), 'close');
      for (const res of open) if (!res.headersSent) res.setHeader('Connection', 'close');
      // Browsers open connections ahead of need, and Node does not count those as idle.
      for (const socket of unused) if (!socket.bytesRead) socket.destroy();
      const deadline = setTimeout(() => server.closeAllConnections(), SHUTDOWN_DEADLINE);
      await closed;
      clearTimeout(deadline);
    },
  };
}
