import { Kysely, PostgresAdapter, PostgresDialect, type PostgresPool, type QueryResult } from 'kysely';
import pg from 'pg';
import { DatabaseUnavailable } from '../errors.js';
import type { DirectDriver } from '../prepared.js';
import type { Db } from '../tables.js';
import { clientClassFor, tlsAdvice } from './tls.js';

const CONNECT_TIMEOUT = 4000;
/** Longer than lock_timeout, which gives a clearer error. */
const QUERY_TIMEOUT = 5000;

// SQLSTATEs for connection, deadlock, resources, shutdown or cancel, I/O, standby, idle transaction, lock timeout.
// 0A000 is for a prepared statement whose table has changed since; a new connection prepares it again.
const TEMPORARY = /^(0A000|08|40|53|57|58|25006|25P03|55P03)/;
/** After these errors the connection is still usable. */
const HARMLESS = /^(40|53|57014|55P03)/;

interface Connection {
  query(text: string, values: unknown[]): Promise<pg.QueryResult>;
  release(): void;
}

interface PoolOptions {
  url: string;
  size: number;
  /** False for work outside requests, where a query may take as long as it needs. */
  hasTimeouts: boolean;
  /** Runs on each new connection before its first use. */
  prepare(client: pg.ClientBase): Promise<void>;
}

/** If all addresses of a host fail, Node's error has a code but no message. */
function unavailable(cause: unknown): DatabaseUnavailable {
  const error = cause as NodeJS.ErrnoException;
  const advice = tlsAdvice(error);
  return new DatabaseUnavailable(advice ? `${error.message}; ${advice}` : error.message || error.code, { cause });
}

/** pg's pool, with temporary errors thrown as DatabaseUnavailable. */
export function openPool({ url, size, hasTimeouts, prepare }: PoolOptions): Db {
  const types = new pg.TypeOverrides();
  // Times and counts are far below 2^53.
  types.setTypeParser(pg.types.builtins.INT8, Number);
  const pool = new pg.Pool({
    Client: clientClassFor(url),
    fallback_application_name: 'postern',
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    types,
    max: size,
    min: 1,
    connectionTimeoutMillis: hasTimeouts ? CONNECT_TIMEOUT : 3 * CONNECT_TIMEOUT,
    query_timeout: hasTimeouts ? QUERY_TIMEOUT : undefined,
    // A broken connection also fails its query, and the pool drops it.
    onConnect: (client) => prepare(client.on('error', () => undefined)),
  }).on('error', () => undefined);

  /** Statements that `prepared` built keep a name, so that each connection parses and plans them only once. */
  const names = new Map<string, string>();

  async function connect(): Promise<Connection> {
    const client = await pool.connect().catch((error: unknown) => Promise.reject(unavailable(error)));
    let broken: unknown;
    async function query(text: string, values: unknown[]): Promise<pg.QueryResult> {
      if (broken) throw unavailable(broken);
      return client.query({ text, values, name: names.get(text) }).catch((error: unknown) => {
        const code = error instanceof pg.DatabaseError ? (error.code ?? '') : undefined;
        if (code !== undefined && !TEMPORARY.test(code)) throw error;
        if (!HARMLESS.test(code ?? '')) broken = error;
        throw unavailable(error);
      });
    }
    return { query, release: () => client.release(Boolean(broken)) };
  }

  async function runAlone<Row>(text: string, values: readonly unknown[]): Promise<QueryResult<Row>> {
    const { query, release } = await connect();
    const { rows, rowCount } = await query(text, values as unknown[]).finally(release);
    return { rows, numAffectedRows: BigInt(rowCount ?? 0) };
  }

  const directDriver: DirectDriver = {
    run(text, values, isInTransaction) {
      if (!names.has(text)) names.set(text, `postern_${names.size}`);
      // Only Kysely knows the connection of a transaction.
      return isInTransaction ? undefined : runAlone(text, values);
    },
  };
  const dialect = new PostgresDialect({ pool: { connect, end: () => pool.end() } as unknown as PostgresPool });
  dialect.createAdapter = () => Object.assign(new PostgresAdapter(), { directDriver });
  return new Kysely({ dialect });
}
