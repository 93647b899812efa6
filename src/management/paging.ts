import { type SelectQueryBuilder, sql } from 'kysely';
import { z } from 'zod';
import { integer, text } from '../core/fields.js';
import { invalid } from '../core/index.js';
import type { AnyDb } from '../platform/database/index.js';

const DEFAULT_SIZE = 30;
const MAX_SIZE = 100;
export const MAX_COUNT = 10_000;

export const pageQuery = z.strictObject({
  page_size: integer(0, Number.MAX_SAFE_INTEGER).optional(),
  page_token: text(4000).optional(),
  count_up_to: integer(1, MAX_COUNT).optional(),
  order: z.enum(['oldest', 'newest']).optional(),
});

export interface Page<T> {
  items: T[];
  nextPageToken: string;
  prevPageToken: string;
  totalSize: number;
}

/** `start` is a time that sorts before every row. */
const ORDERS = {
  oldest: { start: 0, onward: 'asc', back: 'desc', after: sql`>`, upTo: sql`<=` },
  newest: { start: 10 ** 15 - 1, onward: 'desc', back: 'asc', after: sql`<`, upTo: sql`>=` },
} as const;

function tokenAfter(row: { create_time: number; id: string }): string {
  return Buffer.from(`${row.create_time} ${row.id}`).toString('base64url');
}

function readToken(token: string): [time: number, id: string] {
  const [, time, id] = /^(\d{1,15}) ([!-~]+)$/.exec(Buffer.from(token, 'base64url').toString()) ?? [];
  if (!id) throw invalid('page_token', 'is not the next_page_token of an earlier answer');
  return [Number(time), id];
}

/** Counting reads every matching row, unless `most` sets a limit. */
export async function countOf<Db, Table extends keyof Db>(
  query: SelectQueryBuilder<Db, Table, object>,
  most?: number,
): Promise<number> {
  const all = query.clearSelect();
  if (most) return (await all.select(sql`1`.as('one')).limit(most).execute()).length;
  const counting = all.select(sql`count(*)`.as('total')).$castTo<{ total: number }>();
  return Number((await counting.executeTakeFirstOrThrow()).total);
}

/** Reads one page. The token identifies the last row, so inserts and deletes don't shift later pages. */
export async function readPage<Db, Table extends keyof Db & string, Row extends { id: string; create_time: number }, T>(
  query: SelectQueryBuilder<Db, Table, Row>,
  request: z.output<typeof pageQuery>,
  read: (row: Row) => T,
  usualOrder: keyof typeof ORDERS = 'oldest',
): Promise<Page<T>> {
  const { start, onward, back, after, upTo } = ORDERS[request.order ?? usualOrder];
  const first = { create_time: start, id: '-' };
  const size = Math.min(request.page_size || DEFAULT_SIZE, MAX_SIZE);
  const ordered = (direction: 'asc' | 'desc'): typeof query =>
    query
      .orderBy(sql`create_time`, direction)
      .orderBy(sql`id`, direction)
      .limit(size + 1);
  const [time, id] = readToken(request.page_token ?? tokenAfter(first));
  const rows = (await ordered(onward)
    .where(sql<boolean>`(create_time, id) ${after} (${time}, ${id})`)
    .execute()) as Row[];
  const upToToken = ordered(back).where(sql<boolean>`(create_time, id) ${upTo} (${time}, ${id})`);
  const earlier = request.page_token ? ((await upToToken.execute()) as Row[]) : [];
  return {
    items: rows.slice(0, size).map(read),
    nextPageToken: rows.length > size ? tokenAfter(rows[size - 1] ?? first) : '',
    prevPageToken: earlier.length ? tokenAfter(earlier[size] ?? first) : '',
    totalSize: request.page_token || rows.length > size ? await countOf(query, request.count_up_to) : rows.length,
  };
}

export const countWhere = (db: AnyDb, table: string, column: string, id: string): Promise<number> =>
  countOf(db.selectFrom(table).where(column, '=', id));
