import type { Logger } from 'pino';

export interface Chore {
  /** Runs it once more, as soon as the run under way is over. */
  run(): void;
  /** Resolves once the latest run is over. */
  settled(): Promise<void>;
  stop(): Promise<void>;
}

/** Work off the requests' path: now and at intervals, and never twice at once. */
export function repeat(
  name: string,
  interval: number,
  log: Logger,
  work: (signal: AbortSignal) => Promise<void>,
): Chore {
  const stop = new AbortController();
  let running = Promise.resolve();
  let isDue = false;
  function run(): void {
    if (isDue || stop.signal.aborted) return;
    isDue = true;
    running = running
      .then(() => {
        isDue = false;
        return work(stop.signal);
      })
      .catch((err: unknown) => log.error({ err }, `${name} failed`));
  }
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
