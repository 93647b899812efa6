import type { Logger } from 'pino';
import { type Deadlines, within } from '../platform/http/deadlines.js';

/** What is stopped at the same time, by the words that a warning names it with. */
export type Stage = Record<string, () => Promise<unknown>>;

/**
 * Stops one stage after another. Each has a share of the time after the drain, so that a provider that hangs does not
 * cost the last events, and a database that hangs does not keep the process.
 */
export async function shutDown({ drain, shutdown }: Deadlines, log: Logger, stages: Stage[]): Promise<void> {
  const started = performance.now();
  // The last share is for the process to exit in.
  const share = (shutdown - drain) / (stages.length + 1);
  for (const [index, stage] of stages.entries()) {
    const time = started + drain + (index + 1) * share - performance.now();
    await Promise.all(
      Object.entries(stage).map(async ([name, stop]) => {
        const stopping = stop().then(() => true);
        if (!(await within(time, stopping))) log.warn(`stopped waiting for ${name}`);
      }),
    );
  }
}
