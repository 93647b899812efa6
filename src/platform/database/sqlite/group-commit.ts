import { DatabaseUnavailable } from '../errors.js';
import type { Statements } from './statements.js';

interface Job {
  run(): unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** SQLite has rolled back the whole transaction, including every job that had run. */
export class RolledBack extends DatabaseUnavailable {
  constructor(cause?: unknown) {
    super('SQLite has rolled the transaction back, as it does on a full disk', { cause });
  }
}

/**
 * A commit blocks the whole server while it waits for the disk. So all writes of one event loop turn share one commit.
 * No write resolves before that commit, and no other query runs while the transaction is open.
 */
export class GroupCommit {
  readonly #statements: Statements;
  readonly #waiting: Job[] = [];
  #open: Promise<void> | undefined;

  constructor(statements: Statements) {
    this.#statements = statements;
  }

  /** Runs `work` outside any transaction: immediately, or after the open transaction has ended. */
  between<T>(work: () => T): T | Promise<T> {
    if (this.#open) return this.#open.then(() => this.between(work));
    this.#rollBack();
    return work();
  }

  /** Resolves once the work is on disk. If `run` throws, it must leave no changes behind, like a single statement. */
  write<T>(run: () => T | Promise<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      if (this.#waiting.push({ run, resolve, reject }) === 1) setImmediate(() => this.flush());
    });
  }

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

  /** Never rejects. A job's error also waits for the commit, because the error may depend on a write that is lost. */
  async #commit(jobs: Job[]): Promise<void> {
    const statements = this.#statements;
    const ran: [Job, settle: () => void][] = [];
    const failGroup = (error: unknown): void => {
      for (const [job] of ran.splice(0)) job.reject(error);
      try {
        this.#rollBack();
      } catch {
        // The next statement retries the rollback, and fails if the rollback fails again.
      }
    };

    for (const job of jobs) {
      let isBegun = ran.length > 0;
      try {
        if (!isBegun) {
          this.#rollBack();
          statements.begin();
          isBegun = true;
        }
        const running = job.run();
        const result = running instanceof Promise ? await running : running;
        ran.push([job, () => job.resolve(result)]);
      } catch (error) {
        if (isBegun && statements.inTransaction && !(error instanceof RolledBack)) {
          ran.push([job, () => job.reject(error)]);
          continue;
        }
        job.reject(error);
        failGroup(new RolledBack(error));
      }
    }
    try {
      if (ran.length) statements.run('commit');
      for (const [, settle] of ran) settle();
    } catch (error) {
      failGroup(error);
    }
  }

  /** The changes of a failed group must be neither read nor committed. */
  #rollBack(): void {
    if (this.#statements.inTransaction) this.#statements.run('rollback');
  }
}
