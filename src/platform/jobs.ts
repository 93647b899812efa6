import type { Logger } from 'pino';
import { DatabaseUnavailable } from './database/errors.js';

export interface ScheduledJob {
  /** Runs it once more, as soon as the current run is over. Resolves when that is over too, and never rejects. */
  run(): Promise<void>;
  /** Resolves once the latest run is over. */
  settled(): Promise<void>;
  stop(): Promise<void>;
}

/** An absent database is no fault of Postern's, and has no stack worth reading. */
export function logJobFailure(log: Logger, work: string, err: unknown): void {
  if (err instanceof DatabaseUnavailable) log.warn({ cause: err.message }, `${work} waits for the database`);
  else log.error({ err }, `${work} failed`);
}

/** Work off the requests' path: now and at intervals, and never twice at once. */
export function scheduleJob(
  name: string,
  interval: number,
  log: Logger,
  work: (signal: AbortSignal) => Promise<void>,
): ScheduledJob {
  const stop = new AbortController();
  let running = Promise.resolve();
  let isDue = false;
  let isWaiting = false;
  const run = (): Promise<void> => {
    if (isDue || stop.signal.aborted) return running;
    isDue = true;
    running = running
      .then(async () => {
        isDue = false;
        if (stop.signal.aborted) return;
        await work(stop.signal);
        if (isWaiting) log.info(`${name} goes on`);
        isWaiting = false;
      })
      .catch((err: unknown) => {
        const isAway = err instanceof DatabaseUnavailable;
        if (!isAway || !isWaiting) logJobFailure(log, name, err);
        isWaiting = isAway;
      });
    return running;
  };
  const timer = setInterval(run, interval).unref();
  run();
  return {
    run,
    settled: () => running,
    stop() {
      clearInterval(timer);
      stop.abort();
      return running;
    },
  };
}
