import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import pLimit from 'p-limit';
import { Failure } from '../../core/index.js';
import type { Job, ValidationResult } from './saml-worker.js';

const DEADLINE = 10_000;
const IDLE_LIFETIME = 60_000;
const MAX_WAITING = 50;
/** The most tags and attributes in an ordinary response. A user in a hundred groups has fewer. */
const ORDINARY_PARTS = 1000;

/** One thread, which is started at first use and ends when it has been idle for a while. */
class WorkerQueue {
  readonly #queue = pLimit(1);
  #worker: Worker | undefined;
  #idle: NodeJS.Timeout | undefined;

  async check(job: Job): Promise<ValidationResult> {
    if (this.#queue.pendingCount < MAX_WAITING) return this.#queue(() => this.#run(job));
    throw new Failure('rate_limited', `more than ${MAX_WAITING} SAML responses are waiting; try again in a moment`, {
      hint: 'someone may be posting forged responses',
      headers: { 'Retry-After': '5' },
    });
  }

  async stop(): Promise<void> {
    const worker = this.#worker;
    clearTimeout(this.#idle);
    this.#worker = undefined;
    await worker?.terminate();
  }

  async #run(job: Job): Promise<ValidationResult> {
    clearTimeout(this.#idle);
    this.#worker ??= new Worker(new URL('./saml-worker.js', import.meta.url), { execArgv: [] });
    const signal = AbortSignal.timeout(DEADLINE);
    try {
      this.#worker.postMessage(job);
      const [result] = await once(this.#worker, 'message', { signal });
      this.#idle = setTimeout(() => this.stop(), IDLE_LIFETIME).unref();
      return result;
    } catch (error) {
      await this.stop();
      if (signal.aborted) return { fault: `it takes more than ${DEADLINE / 1000} seconds to check` };
      throw error;
    }
  }
}

/**
 * Anyone can post a response that takes seconds to check. So checks run in worker threads, and large responses have
 * their own queue, where they cannot delay ordinary responses.
 */
export class SamlThreads {
  readonly #ordinary = new WorkerQueue();
  readonly #large = new WorkerQueue();

  check(job: Job): Promise<ValidationResult> {
    const parts = Buffer.from(job.SAMLResponse, 'base64')
      .toString()
      .split(/[<=&]/, ORDINARY_PARTS + 1).length;
    return (parts > ORDINARY_PARTS ? this.#large : this.#ordinary).check(job);
  }

  async close(): Promise<void> {
    await Promise.all([this.#ordinary.stop(), this.#large.stop()]);
  }
}
