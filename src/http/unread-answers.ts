import type { Context } from 'koa';
import { checkInterval } from './deadlines.js';
import { type Intake, WAITING_BYTES } from './intake.js';

/**
 * An answer that its caller does not take counts as a body does, and has as long. Past either limit, its connection
 * or stream is cut. Returns the function to call once the answer is made.
 */
export function watchAnswer({ res, socket }: Context, { holding, deadlines }: Intake): () => void {
  let timer: NodeJS.Timeout | undefined;
  let isClosed = false;
  const cut = (): void => void socket.destroy();
  function stalled(): void {
    if (holding.resize(Math.max(res.writableLength, WAITING_BYTES))) timer = setTimeout(cut, deadlines.body);
    else cut();
  }
  res.once('close', () => {
    isClosed = true;
    if (!timer) return;
    clearTimeout(timer);
    holding.resize(0);
  });
  return () => {
    holding.resize(0);
    if (!isClosed) timer = setTimeout(stalled, checkInterval(deadlines));
  };
}
