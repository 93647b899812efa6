import type pg from 'pg';
import { HASH_KEY } from '../../keyring.js';
import type { Db } from '../tables.js';
import { openPool } from './pool.js';

// Every Postern connection holds one advisory lock in shared mode. Exclusive work takes the lock in exclusive mode.
const LOCK = "hashtext('postern'), hashtext(coalesce(current_schema(), ''))";

// Set here and not in the start-up packet, which PgBouncer would refuse.
const SESSION = `
  set default_transaction_isolation = 'read committed';
  select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off'`;
// A node that freezes or disappears during a transaction must not block the other nodes.
const SERVING = `set lock_timeout = '3s'; set idle_in_transaction_session_timeout = '10s'`;
const NO_TIMEOUTS = 'set statement_timeout = 0; set lock_timeout = 0; set idle_in_transaction_session_timeout = 0';

async function takeLock(client: pg.ClientBase, isExclusive: boolean): Promise<void> {
  const { rows } = await client.query(`select pg_try_advisory_lock${isExclusive ? '' : '_shared'}(${LOCK}) as taken`);
  if (rows[0].taken) return;
  throw new Error(
    isExclusive
      ? 'a Postern server or command is using it; stop every node first'
      : 'a restore or a change of master key is under way',
  );
}

async function checkEncoding(client: pg.ClientBase): Promise<void> {
  const { server_encoding: encoding } = (await client.query('show server_encoding')).rows[0];
  if (!['UTF8', 'SQL_ASCII'].includes(encoding))
    throw new Error(`its encoding ${encoding} cannot hold every name; create the database with ENCODING 'UTF8'`);
}

/** One connection with no time limits, for a migration or a command. */
export function openForMaintenance(url: string, isExclusive: boolean): Db {
  return openPool({
    url,
    size: 1,
    hasTimeouts: false,
    async prepare(client) {
      await client.query(`${SESSION}; ${NO_TIMEOUTS}`);
      await checkEncoding(client);
      await takeLock(client, isExclusive);
    },
  });
}

/** For requests. A node that was offline during a master key rotation must never encrypt with the old key. */
export function openForServing(url: string, size: number, sealedHashKey: string): Db {
  return openPool({
    url,
    size,
    hasTimeouts: true,
    async prepare(client) {
      await client.query(`${SESSION}; ${SERVING}`);
      await takeLock(client, false);
      const { rows } = await client.query('select value from facts where name = $1', [HASH_KEY]);
      if (rows[0]?.value !== sealedHashKey)
        throw new Error('the master key has changed, or this is another database; restart this node with its key');
    },
  });
}
