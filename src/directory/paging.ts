import { type SelectQueryBuilder, sql } from 'kysely';
import { z } from 'zod';
import { integer, invalid, text } from './fields.js';

const DEFAULT_SIZE = 30;
const MAX_SIZE = 100;

export const pageQuery = z.strictObject({
  page_size: integer(0, Number.MAX_SAFE_INTEGER).optional(),
  page_token: text(4000).optional(),
});

export interface Page<T> {
  items: T[];
  nextPageToken: string;
  prevPageToken: string;
  totalSize: number;
}

/** Without a row, the token of the first page. */
function tokenAfter(row = { create_time: 0, id: '-' }): string {
  return Buffer.from(`${row.create_time} ${row.id}`).toString('base64url');
}

function readToken(token: string): [time: number, id: string] {
  const [, time, id] = /^(\d{1,15}) ([!-~]+)$/.exec(Buffer.from(token, 'base64url').toString()) ?? [];
  if (!id) throw invalid('page_token is not the next_page_token of an earlier answer');
  return [Number(time), id];
}

/** One page, oldest first. The token names the last row, so rows that come and go shift nothing. */
export async function readPage<Db, Table extends keyof Db & string, Row extends { id: string; create_time: number }, T>(
  query: SelectQueryBuilder<Db, Table, Row>,
  request: z.output<typeof pageQuery>,
  read: (row: Row) => T,
): Promise<Page<T>> {
  const size = Math.min(request.page_size || DEFAULT_SIZE, MAX_SIZE);
  const counted = await query
    .clearSelect()
    .select(sql<number>`count(*)`.as('total'))
    .$castTo<{ total: number }>()
    .executeTakeFirstOrThrow();

  const ordered = (direction: 'asc' | 'desc'): typeof query =>
    query
      .orderBy(sql`create_time`, direction)
      .orderBy(sql`id`, direction)
      .limit(size + 1);
  const [time, id] = readToken(request.page_token ?? tokenAfter());
  const rows = (await ordered('asc').where(sql<boolean>`(create_time, id) > (${time}, ${id})`).execute()) as Row[];
  const upToToken = ordered('desc').where(sql<boolean>`(create_time, id) <= (${time}, ${id})`);
  const earlier = request.page_token ? ((await upToToken.execute()) as Row[]) : [];
  return {
    items: rows.slice(0, size).map(read),
    nextPageToken: rows.length > size ? tokenAfter(rows[size - 1]) : '',
    prevPageToken: earlier.length ? tokenAfter(earlier[size]) : '',
    totalSize: Number(counted.total),
  };
}
