import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

/** Requests that one connection may have open. */
export const MAX_OPEN_REQUESTS = 100;

const LINGER = 1000;

export type Handler = (req: IncomingMessage, res: ServerResponse) => void;

/** One version of HTTP, on connections that are handed to it. */
export interface Protocol {
  accept(socket: Socket, onFirstRequest: () => void): void;
  /** Ends a connection whose first request has not come in time. */
  timeOut(socket: Socket): void;
  /** Takes no more requests, and closes each connection once its open ones are answered. */
  drain(): void;
}

/** After our last word, the peer has a moment to read it. Node would wait without limit for the peer to close too. */
export function hangUp(socket: Socket): void {
  setTimeout(() => socket.destroy(), LINGER).unref();
}
