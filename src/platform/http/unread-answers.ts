import type { Context } from 'koa';
import { type BodyLimits, WAITING_BYTES } from './body-reader.js';
import { checkInterval } from './deadlines.js';

/**
 * A response that the caller does not read gets the same memory and time limits as a request body. Past either limit,
 * the connection or stream is closed. Returns a function to call once the response is ready.
 */
export function limitUnreadResponse({ res, socket }: Context, { reservation, deadlines }: BodyLimits): () => void {
  let timer: NodeJS.Timeout | undefined;
  let isClosed = false;
  const disconnect = (): void => void socket.destroy();
  function stalled(): void {
    if (reservation.resize(Math.max(res.writableLength, WAITING_BYTES))) timer = setTimeout(disconnect, deadlines.body);
    else disconnect();
  }
  res.once('close', () => {
    isClosed = true;
    if (!timer) return;
    clearTimeout(timer);
    reservation.resize(0);
  });
  return () => {
    reservation.resize(0);
    if (!isClosed) timer = setTimeout(stalled, checkInterval(deadlines));
  };
}
