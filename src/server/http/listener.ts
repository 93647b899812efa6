import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import net, { type AddressInfo, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import type { Logger } from 'pino';
import type { Deadlines } from '../../platform/http/index.js';
import { createTurnBarrier } from '../../platform/turns.js';
import type { Settings } from '../settings.js';
import type { Handler } from './protocol.js';
import { createProtocols } from './protocols.js';

// TCP keep-alive detects a client that disappeared during a silent stream.
const SOCKETS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };

export interface Listener {
  /** The default public origin. */
  localhostUrl: string;
  /** How a program on this machine reaches it. */
  localUrl: string;
  /** Sets the handler. Requests that arrive earlier wait for this call. */
  serve(handler: Handler): void;
  connections(): number;
  /** Finishes open requests, up to a deadline. */
  close(): Promise<void>;
}

function createServer({ tls }: Settings, deadlines: Deadlines, accept: (socket: Socket) => void): net.Server {
  if (!tls) return net.createServer(SOCKETS, accept);
  try {
    const options = { ...SOCKETS, handshakeTimeout: deadlines.headers, ALPNProtocols: ['h2', 'http/1.1'] };
    const server = createTlsServer({ ...options, cert: readFileSync(tls.cert), key: readFileSync(tls.key) }, accept);
    return server.on('tlsClientError', (_error, socket) => socket.destroy());
  } catch (cause) {
    const { message } = cause as Error;
    throw new Error(`POSTERN_TLS_CERT and POSTERN_TLS_KEY must name a PEM certificate and its key: ${message}`, {
      cause,
    });
  }
}

/** `prefix` is the prefix of the _HOST and _PORT settings that the message should name. */
export function explainListenError(
  cause: NodeJS.ErrnoException,
  { host, port }: Pick<Settings, 'host' | 'port'>,
  prefix: string,
): Error {
  const advice: Partial<Record<string, string>> = {
    EADDRINUSE: `port ${port} on ${host} is already in use; stop what holds it, or set ${prefix}_PORT`,
    EACCES: `this user may not listen on port ${port}; set ${prefix}_PORT to 1024 or more`,
  };
  const otherwise = `cannot listen on ${host} (${cause.code}); set ${prefix}_HOST to an address of this machine, such as 127.0.0.1`;
  return new Error(advice[cause.code ?? ''] ?? otherwise, { cause });
}

/** In a URL, an IPv6 address needs brackets. */
export const urlHost = (address: string): string => address.replace(/^.*:.*$/, '[$&]');

export function urlsOf({ tls, url, host, port }: Settings): Pick<Listener, 'localhostUrl' | 'localUrl'> {
  const reachable = ['0.0.0.0', '::'].includes(host) ? '127.0.0.1' : urlHost(host);
  const localhostUrl = new URL(`${tls ? 'https' : 'http'}://localhost:${port}`).origin;
  // With TLS, use the host name, because the certificate is not valid for an IP address.
  return { localhostUrl, localUrl: tls ? (url ?? localhostUrl) : `http://${reachable}:${port}` };
}

export async function listen(settings: Settings, deadlines: Deadlines, log: Logger): Promise<Listener> {
  let serve: Listener['serve'] = () => undefined;
  const ready = new Promise<Handler>((resolve) => {
    serve = resolve;
  });
  const endOfTurn = createTurnBarrier();
  const handle: Handler = async (req, res) => {
    let isClosed = false;
    res.once('close', () => {
      isClosed = true;
    });
    // After the wait, a short body has been parsed too, and can be read at once.
    await endOfTurn();
    const handler = await ready;
    // A handler releases what it holds at 'close', so it must not start after that.
    if (!isClosed) handler(req, res);
  };
  const protocols = createProtocols(handle, deadlines, log);
  const server = createServer(settings, deadlines, protocols.accept);
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));

  await once(server.listen(settings.port, settings.host), 'listening').catch((cause: Error) => {
    throw explainListenError(cause, settings, 'POSTERN');
  });
  // For example, a connection that could not be accepted because no file descriptors are left.
  server.on('error', ({ message }) => log.warn({ cause: message }, 'a connection was not accepted'));
  const { address, port } = server.address() as AddressInfo;
  return {
    ...urlsOf({ ...settings, host: address, port }),
    serve,
    connections: () => sockets.size,
    async close() {
      const closed = once(server.close(), 'close');
      protocols.drain();
      // Close the connections that have not begun their TLS handshake.
      for (const socket of sockets) if (!socket.bytesRead) socket.destroy();
      const deadline = setTimeout(() => {
        for (const socket of sockets) socket.destroy();
      }, deadlines.drain);
      await closed;
      clearTimeout(deadline);
    },
  };
}
