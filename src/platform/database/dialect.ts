import { PostgresAdapter, type RawBuilder, sql } from 'kysely';
import type { Db } from './tables.js';

export function isPostgres(db: Db): boolean {
  return db.getExecutor().adapter instanceof PostgresAdapter;
}

/** A text member of the JSON object in a column. */
export function jsonText(db: Db, column: string, member: string): RawBuilder<string> {
  return sql`(${sql.ref(column)}${sql.raw(isPostgres(db) ? '::json' : '')} ->> ${sql.lit(member)})`;
}
