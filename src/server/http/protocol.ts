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

/** Gives the peer a moment to read the last response. Node would wait forever for the peer to close its side. */
export function closeSoon(socket: Socket): void {
  setTimeout(() => socket.destroy(), LINGER).unref();
}
