import type { Logger } from 'pino';
import { type Deadlines, within } from '../platform/http/index.js';

/** The parts that stop at the same time, keyed by the name that a warning uses. */
export type Stage = Record<string, () => Promise<unknown>>;

/**
 * Stops one stage after another. Each stage gets a share of the time after the drain, so that a hanging provider
 * does not lose the last events, and a hanging database does not keep the process alive.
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
