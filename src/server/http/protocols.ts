import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { Logger } from 'pino';
import type { Deadlines } from '../../platform/http/index.js';
import { createHttp1 } from './http1.js';
import { createHttp2 } from './http2.js';
import type { Handler, Protocol } from './protocol.js';

const HTTP2_PREFACE = Buffer.from('PRI * HTTP/2.0');

/** HTTP/1.1 and HTTP/2 on the same port, since gRPC needs the second. */
export interface Protocols extends Pick<Protocol, 'drain'> {
  accept(socket: Socket): void;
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

export function createProtocols(handle: Handler, deadlines: Deadlines, log: Logger): Protocols {
  const [http1, http2] = [createHttp1(handle, deadlines, log), createHttp2(handle, deadlines)];
  // Connections that have sent nothing yet. Browsers open connections before they need them.
  const silent = new Set<Socket>();
  let isDraining = false;

  return {
    accept(socket) {
      const drop = (): void => void socket.destroy();
      if (isDraining) return drop();
      let protocol: Protocol | undefined;
      const deadline = setTimeout(() => (protocol ? protocol.timeOut(socket) : drop()), deadlines.headers);
      const handOver = (isHttp2: boolean): void => {
        silent.delete(socket.off('end', drop));
        protocol = isHttp2 ? http2 : http1;
        protocol.accept(socket, () => clearTimeout(deadline));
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
      http2.drain();
    },
  };
}
