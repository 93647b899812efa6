import { type CompiledQuery, type DatabaseConnection, type Driver, type QueryResult, SqliteAdapter } from 'kysely';
import type { DirectDriver } from '../prepared.js';
import { GroupCommit, RolledBack } from './group-commit.js';
import type { Statements } from './statements.js';

/** Only these statements join a group commit. Other statements, such as a vacuum, run outside a transaction. */
const WRITE = /^\s*(insert|update|delete)\b/i;

/** Each Kysely transaction is a savepoint inside a group commit. */
interface Savepoint {
  end(isKept: boolean): void;
  committed: Promise<void>;
}

class Connection implements DatabaseConnection {
  savepoint: Savepoint | undefined;

  constructor(
    readonly driver: GroupingDriver,
    readonly statements: Statements,
  ) {}

  async executeQuery<Row>({ sql, parameters }: CompiledQuery): Promise<QueryResult<Row>> {
    return this.driver.run<Row>(sql, parameters, this.savepoint !== undefined);
  }

  async *streamQuery<Row>({ sql, parameters }: CompiledQuery): AsyncIterableIterator<QueryResult<Row>> {
    if (!this.savepoint) throw new Error('rows can be streamed only in a transaction');
    for (const row of this.statements.iterate<Row>(sql, parameters)) yield { rows: [row] };
  }
}

export class GroupingDriver implements Driver {
  readonly #statements: Statements;
  readonly #group: GroupCommit;
  readonly #onClose: () => void;

  constructor(statements: Statements, onClose: () => void) {
    this.#statements = statements;
    this.#group = new GroupCommit(statements);
    this.#onClose = onClose;
  }

  run<Row>(
    sql: string,
    parameters: readonly unknown[],
    isInTransaction: boolean,
  ): QueryResult<Row> | Promise<QueryResult<Row>> {
    const run = (): QueryResult<Row> => this.#statements.run<Row>(sql, parameters);
    if (!isInTransaction) return WRITE.test(sql) ? this.#group.write(run) : this.#group.between(run);
    // Otherwise a transaction that caught an error would commit its later statements without the earlier ones.
    if (!this.#statements.inTransaction) throw new RolledBack();
    return run();
  }

  async init(): Promise<void> {}

  async acquireConnection(): Promise<Connection> {
    return new Connection(this, this.#statements);
  }

  async releaseConnection(): Promise<void> {}

  beginTransaction(connection: Connection): Promise<void> {
    return new Promise((begun, failed) => {
      const committed = this.#group.write(async () => {
        this.#statements.run('savepoint job');
        const isKept = await new Promise<boolean>((end) => {
          connection.savepoint = { end, committed };
          begun();
        });
        connection.savepoint = undefined;
        this.#release(isKept);
      });
      committed.catch(failed);
    });
  }

  async commitTransaction({ savepoint }: Connection): Promise<void> {
    savepoint?.end(true);
    await savepoint?.committed;
  }

  /** Ignores its own errors, because the error that caused the rollback is more useful. */
  async rollbackTransaction({ savepoint }: Connection): Promise<void> {
    savepoint?.end(false);
    await savepoint?.committed.catch(() => undefined);
  }

  async destroy(): Promise<void> {
    await this.#group.flush();
    this.#statements.close();
    this.#onClose();
  }

  #release(isKept: boolean): void {
    try {
      if (!isKept) this.#statements.run('rollback to job');
      this.#statements.run('release job');
    } catch (error) {
      // If the savepoint cannot be undone, its changes must not be committed with the rest of the group.
      throw new RolledBack(error);
    }
  }
}

export class Adapter extends SqliteAdapter {
  constructor(readonly directDriver: DirectDriver) {
    super();
  }

  /** SQLite can roll schema changes back. Kysely must be told, or a crash leaves half a migration. */
  override get supportsTransactionalDdl(): boolean {
    return true;
  }
}
