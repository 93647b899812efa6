import type { Logger } from 'pino';
import { DatabaseUnavailable } from './database/index.js';

export interface ScheduledJob {
  /** Runs the job again after the current run. Resolves when the new run has finished, and never rejects. */
  run(): Promise<void>;
  /** Resolves once the latest run is over. */
  settled(): Promise<void>;
  stop(): Promise<void>;
}

/** An unavailable database is not a bug in Postern, so it is logged without a stack trace. */
export function logJobFailure(log: Logger, work: string, err: unknown): void {
  if (err instanceof DatabaseUnavailable) log.warn({ cause: err.message }, `${work} waits for the database`);
  else log.error({ err }, `${work} failed`);
}

/** Runs background work now and then at intervals. Runs never overlap. */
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
        const isDatabaseDown = err instanceof DatabaseUnavailable;
        if (!isDatabaseDown || !isWaiting) logJobFailure(log, name, err);
        isWaiting = isDatabaseDown;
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
