import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import net, { type AddressInfo, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { createProtocols, type Handler, HEADERS_TIMEOUT } from './protocols.js';
import type { Settings } from './settings.js';

export const SHUTDOWN_DEADLINE = 10_000;
// The probes find a client that vanished during a silent stream.
const SOCKETS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };

export interface Listener {
  /** The default public origin. */
  localhostUrl: string;
  /** How a program on this machine reaches it. */
  localUrl: string;
  /** Requests that came before this call have been waiting for it. */
  serve(handler: Handler): void;
  /** Finishes open requests, up to a deadline. */
  close(): Promise<void>;
}

function createServer({ tls }: Settings, accept: (socket: Socket) => void): net.Server {
  if (!tls) return net.createServer(SOCKETS, accept);
  try {
    const options = { ...SOCKETS, handshakeTimeout: HEADERS_TIMEOUT, ALPNProtocols: ['h2', 'http/1.1'] };
    const server = createTlsServer({ ...options, cert: readFileSync(tls.cert), key: readFileSync(tls.key) }, accept);
    return server.on('tlsClientError', (_error, socket) => socket.destroy());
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
  let serve: Listener['serve'] = () => undefined;
  const ready = new Promise<Handler>((resolve) => {
    serve = resolve;
  });
  const protocols = createProtocols(async (req, res) => (await ready)(req, res));
  const server = createServer(settings, protocols.accept);
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));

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
      const closed = once(server.close(), 'close');
      protocols.drain();
      // Those that have not begun their TLS handshake.
      for (const socket of sockets) if (!socket.bytesRead) socket.destroy();
      const deadline = setTimeout(() => {
        for (const socket of sockets) socket.destroy();
      }, SHUTDOWN_DEADLINE);
      await closed;
      clearTimeout(deadline);
    },
  };
}
