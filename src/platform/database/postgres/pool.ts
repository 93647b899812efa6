import { Socket } from 'node:net';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import type { PostgresPool, PostgresPoolClient } from 'kysely';
import pg from 'pg';
import { DatabaseUnavailable } from '../errors.js';
import { clientClassFor, tlsAdvice } from './tls.js';

/** A wait this long makes the pool ask whether PostgreSQL answers at all. */
const SUSPICIOUS = 1000;
const PROBE_TIMEOUT = 2000;
const CONNECT_TIMEOUT = 4000;
/** For one connection that is lost while others work. */
const QUERY_TIMEOUT = 10_000;
/** A delete takes with it all that rests on the row, which may be a million others. */
const DELETE_TIMEOUT = 300_000;
const LINGER = 500;

// Connection, deadlock, resources, shutdown or cancellation, I/O; a standby, an idle transaction, a lock not given.
const TEMPORARY = /^(08|40|53|57|58|25006|25P03|55P03)/;
/** After these the connection is as good as before. */
const HARMLESS = /^(40|53|57014|55P03)/;

export interface PoolOptions {
  url: string;
  size: number;
  /** No request waits for it, so a query may take as long as it takes. */
  isPatient: boolean;
  /** Runs on each new connection before its first use. */
  prepare(client: pg.ClientBase): Promise<void>;
}

/** Node gives an error no message if each of a host's addresses has failed. */
function unavailable(cause: unknown): DatabaseUnavailable {
  const error = cause as NodeJS.ErrnoException;
  const advice = tlsAdvice(error);
  return new DatabaseUnavailable(advice ? `${error.message}; ${advice}` : error.message || error.code, { cause });
}

/** pg's pool, with an end to every wait. Whatever may pass is thrown as DatabaseUnavailable. */
export class GuardedPool implements PostgresPool {
  readonly #options: PoolOptions;
  readonly #Client: ReturnType<typeof clientClassFor>;
  readonly #config: pg.ClientConfig;
  readonly #pool: pg.Pool;
  readonly #sockets = new Set<Socket>();
  readonly #waiting = new Set<(error: Error) => void>();
  #answers = 0;
  #isProbing = false;
  #isHung = false;

  constructor(options: PoolOptions) {
    this.#options = options;
    const types = new pg.TypeOverrides();
    // Times and counts are far below 2^53.
    types.setTypeParser(pg.types.builtins.INT8, Number);
    this.#Client = clientClassFor(options.url);
    this.#config = {
      fallback_application_name: 'postern',
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      types,
      stream: () => this.#newSocket(),
    };
    this.#pool = new pg.Pool({
      ...this.#config,
      Client: this.#Client,
      max: options.size,
      min: 1,
      connectionTimeoutMillis: options.isPatient ? 3 * CONNECT_TIMEOUT : CONNECT_TIMEOUT,
      // A broken connection also fails its query, and the pool drops it.
      onConnect: (client) => options.prepare(client.on('error', () => undefined)),
    }).on('error', () => undefined);
  }

  async connect(): Promise<PostgresPoolClient> {
    if (this.#isHung) throw this.#silence();
    const connecting = this.#pool.connect();
    const client = await this.#watch(connecting, QUERY_TIMEOUT).catch((error: unknown) => {
      connecting.then(
        (late) => late.release(),
        () => undefined,
      );
      throw unavailable(error);
    });

    let broken: unknown;
    const query = async (text: string, values: unknown[]): Promise<pg.QueryResult> => {
      if (broken) throw unavailable(broken);
      try {
        const result = await this.#watch(client.query(text, values), limitOf(text));
        this.#answers++;
        return result;
      } catch (error) {
        const code = error instanceof pg.DatabaseError ? (error.code ?? '') : undefined;
        if (code !== undefined && !TEMPORARY.test(code)) throw error;
        if (!HARMLESS.test(code ?? '')) broken = error;
        throw unavailable(error);
      }
    };
    return {
      query: query as unknown as PostgresPoolClient['query'],
      release: (drop) => client.release(Boolean(drop || broken)),
    };
  }

  /** It does not wait for a PostgreSQL that never says goodbye. */
  async end(): Promise<void> {
    const closed = [...this.#sockets].map((socket) => new Promise((resolve) => socket.once('close', resolve)));
    const deadline = setTimeout(() => this.#sever(), LINGER);
    await Promise.all([this.#pool.end(), ...closed]);
    clearTimeout(deadline);
  }

  #newSocket(): Socket {
    const socket = new Socket();
    this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
    return socket;
  }

  #silence(): DatabaseUnavailable {
    return new DatabaseUnavailable('PostgreSQL does not answer');
  }

  #watch<T>(work: Promise<T>, limit: number): Promise<T> {
    if (this.#options.isPatient) return work;
    return new Promise((resolve, reject) => {
      let waited = 0;
      const stop = (): void => {
        clearInterval(timer);
        this.#waiting.delete(giveUp);
      };
      const giveUp = (error: Error): void => {
        stop();
        reject(error);
      };
      const timer = setInterval(() => {
        waited += SUSPICIOUS;
        if (waited >= limit) giveUp(this.#silence());
        else void this.#probe();
      }, SUSPICIOUS);
      this.#waiting.add(giveUp);
      work.then(resolve, reject).finally(stop);
    });
  }

  /** Tells a hung PostgreSQL from a slow query. While it is hung, nothing waits for it. */
  async #probe(): Promise<void> {
    if (this.#isProbing) return;
    this.#isProbing = true;
    while (!this.#pool.ending && !(await this.#hearsAnything())) {
      this.#isHung = true;
      this.#sever();
    }
    [this.#isProbing, this.#isHung] = [false, false];
  }

  /** A refusal counts too, since it makes nobody wait. */
  async #hearsAnything(): Promise<boolean> {
    const before = this.#answers;
    const client = new this.#Client(this.#config).on('error', () => undefined);
    const heard = client
      .connect()
      .then(() => client.query('select 1'))
      .then(Boolean, Boolean);
    // What arrived while this process was busy is read before the verdict.
    const silent = sleep(PROBE_TIMEOUT, undefined, { ref: false }).then(() => setImmediate(false));
    const isHeard = await Promise.race([heard, silent]);
    void client.end();
    return isHeard || this.#answers > before;
  }

  #sever(): void {
    for (const giveUp of this.#waiting) giveUp(this.#silence());
    for (const socket of this.#sockets) socket.destroy();
  }
}

function limitOf(text: string): number {
  return text.startsWith('delete') ? DELETE_TIMEOUT : QUERY_TIMEOUT;
}
