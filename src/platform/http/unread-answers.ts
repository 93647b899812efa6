import type { Context } from 'koa';
import { type BodyLimits, WAITING_BYTES } from './body-reader.js';
import { checkInterval } from './deadlines.js';

/**
 * An answer that its caller does not take counts as a body does, and has as long. Past either limit, its connection
 * or stream is cut. Returns the function to call once the answer is made.
 */
export function watchAnswer({ res, socket }: Context, { reservation, deadlines }: BodyLimits): () => void {
  let timer: NodeJS.Timeout | undefined;
  let isClosed = false;
  const cut = (): void => void socket.destroy();
  function stalled(): void {
    if (reservation.resize(Math.max(res.writableLength, WAITING_BYTES))) timer = setTimeout(cut, deadlines.body);
    else cut();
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
