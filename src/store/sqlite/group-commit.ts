import { DatabaseUnavailable } from '../errors.js';
import type { Statements } from './statements.js';

interface Job {
  run(): unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

export const rolledBack = (cause?: unknown): DatabaseUnavailable =>
  new DatabaseUnavailable('SQLite has rolled the transaction back, as it does on a full disk', { cause });

/**
 * A commit waits for the disk, and stops the whole server meanwhile. So the writes of one turn of the event loop
 * share one. None is answered before it, and nobody else reads while it is open.
 */
export class GroupCommit {
  readonly #statements: Statements;
  readonly #waiting: Job[] = [];
  #open: Promise<void> | undefined;

  constructor(statements: Statements) {
    this.#statements = statements;
  }

  /** Runs `work` outside any transaction: at once, unless one is open. */
  between<T>(work: () => T): T | Promise<T> {
    return this.#open ? this.#open.then(() => this.between(work)) : work();
  }

  /** Resolves once the work is on disk. If it throws, it must have left nothing behind, as one statement never does. */
  write<T>(run: () => T | Promise<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      if (this.#waiting.push({ run, resolve, reject }) === 1) setImmediate(() => this.flush());
    });
  }

  /** Commits what waits. */
  async flush(): Promise<void> {
    while (this.#open) await this.#open;
    if (!this.#waiting.length) return;
    let close = (): void => undefined;
    this.#open = new Promise((resolve) => {
      close = resolve;
    });
    await this.#commit(this.#waiting.splice(0));
    this.#open = undefined;
    close();
  }

  async #commit(jobs: Job[]): Promise<void> {
    const statements = this.#statements;
    const done: [Job, result: unknown][] = [];
    function loseDone(error: unknown): void {
      for (const [job] of done.splice(0)) job.reject(error);
    }

    for (const job of jobs) {
      try {
        if (!statements.inTransaction) statements.begin();
        const result = job.run();
        done.push([job, result instanceof Promise ? await result : result]);
      } catch (error) {
        job.reject(error);
        if (!statements.inTransaction) loseDone(rolledBack(error));
      }
    }
    try {
      if (statements.inTransaction) statements.run('commit');
      for (const [job, result] of done) job.resolve(result);
    } catch (error) {
      loseDone(error);
      if (statements.inTransaction) statements.run('rollback');
    }
  }
}
