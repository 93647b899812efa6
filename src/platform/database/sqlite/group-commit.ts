import { DatabaseUnavailable } from '../errors.js';
import type { Statements } from './statements.js';

interface Job {
  run(): unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** The transaction is lost, with all that has run in it. */
export class RolledBack extends DatabaseUnavailable {
  constructor(cause?: unknown) {
    super('SQLite has rolled the transaction back, as it does on a full disk', { cause });
  }
}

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
    if (this.#open) return this.#open.then(() => this.between(work));
    this.#rollBack();
    return work();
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

  /** It never rejects. A refusal waits for the commit too, since it may rest on a write that is then lost. */
  async #commit(jobs: Job[]): Promise<void> {
    const statements = this.#statements;
    const ran: [Job, answer: () => void][] = [];
    const lose = (error: unknown): void => {
      for (const [job] of ran.splice(0)) job.reject(error);
      try {
        this.#rollBack();
      } catch {
        // Whatever comes next tries again, and fails if that does.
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
        lose(new RolledBack(error));
      }
    }
    try {
      if (ran.length) statements.run('commit');
      for (const [, answer] of ran) answer();
    } catch (error) {
      lose(error);
    }
  }

  /** What is left of a group that failed must be neither read nor committed. */
  #rollBack(): void {
    if (this.#statements.inTransaction) this.#statements.run('rollback');
  }
}
