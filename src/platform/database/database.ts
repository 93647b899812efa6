import { statSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import { isPostgres } from './dialect.js';
import type { Db } from './tables.js';

export interface Location {
  dataDir: string;
  /** The PostgreSQL URL. If unset, the database is a SQLite file in `dataDir`. */
  databaseUrl?: string;
}

/**
 * `serve` locks a SQLite file against a second server. `alone` locks either database against all other processes.
 * `beside` and `read` work while servers run.
 */
export type Use = 'serve' | 'alone' | 'beside' | 'read';

const fileOf = ({ dataDir }: Location): string => join(dataDir, 'postern.db');

/** The database's name for messages, without the user and the password. */
export function nameOf(location: Location): string {
  // Remove the query first, because a password or a path in the query may contain an @.
  const withoutQuery = location.databaseUrl?.replace(/^(\w+:\/\/[^/?]*\/[^?]*)\?.*/, '$1');
  return withoutQuery?.replace(/\/\/.*@/, '//').replace(/\?.*/, '') ?? fileOf(location);
}

export function mayExist(location: Location): boolean {
  try {
    return Boolean(location.databaseUrl ?? statSync(fileOf(location), { throwIfNoEntry: false }));
  } catch (cause) {
    throw new Error(`cannot read ${fileOf(location)} (${(cause as NodeJS.ErrnoException).code})`, { cause });
  }
}

/** Opens a connection without query timeouts. Only the driver in use is loaded. */
export async function openDatabase(location: Location, use: Use): Promise<Db> {
  if (!location.databaseUrl)
    return (await import('./sqlite/open.js')).openSqlite(fileOf(location), use === 'serve' ? 'alone' : use);
  const db = (await import('./postgres/open.js')).openForMaintenance(location.databaseUrl, use === 'alone');
  await sql`select 1`.execute(db).catch(async (cause: Error) => {
    await db.destroy();
    throw new Error(`cannot open the database ${nameOf(location)}: ${cause.message}`, { cause });
  });
  return db;
}

/** The columns of each table in the current schema. */
export async function listColumns(db: Db): Promise<Map<string, string[]>> {
  const query = isPostgres(db)
    ? sql`select table_name, column_name from information_schema.columns where table_schema = current_schema()`
    : sql`select t.name as table_name, c.name as column_name from sqlite_schema t, pragma_table_info(t.name) c where t.type = 'table'`;
  const tables = new Map<string, string[]>();
  for (const row of (await query.execute(db)).rows as Record<'table_name' | 'column_name', string>[])
    tables.set(row.table_name, [...(tables.get(row.table_name) ?? []), row.column_name]);
  return tables;
}
