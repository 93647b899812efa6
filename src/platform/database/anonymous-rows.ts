import { setImmediate } from 'node:timers/promises';
import { type RawBuilder, sql } from 'kysely';
import type { Db } from './tables.js';

/** The limit for each kind of row that an unauthenticated caller can create. */
export interface Quota {
  rows: number;
  bytes: number;
}

export const QUOTA: Quota = { rows: 100_000, bytes: 256 * 1024 * 1024 };

const PAGE = 500;
const ROWS_PER_DELETE = 100;

export const DYNAMIC_KINDS = ['self_registered', 'metadata_document'] as const;

/** Clients reuse their id forever, so delete only those that no user approved. A disabled client must stay blocked. */
const isUnused = (keptBy: RawBuilder<boolean>): RawBuilder<boolean> => sql`authorized_time is null and disabled = 0
  and not exists (select 1 from flows where flows.client_id = clients.id and ${keptBy})`;

export const IS_UNUSED_CLIENT = isUnused(sql`true`);

/** Marks the record of a client assertion from a dynamic client that no user has approved. */
export const ANONYMOUS_ASSERTION = { kind: 'AnonymousAssertion' };

interface RowGroup {
  name: string;
  table: 'clients' | 'flows' | 'provider_records';
  /** An index gives the rows of `range` in the order of `time`. */
  range?: RawBuilder<boolean>;
  time: 'create_time' | 'expire_time';
  /** Selects the rows of the range that count toward the quota. It runs for every row, so it reads no other table. */
  member: RawBuilder<boolean>;
  /** Selects the rows that may be deleted. Defaults to `member`. */
  removable?: RawBuilder<boolean>;
  /** The column whose length the caller chooses. */
  text: string;
}

const recordsOf = (kind: string): Omit<RowGroup, 'name'> => ({
  table: 'provider_records',
  time: 'expire_time',
  // A caller's text cannot match this pattern, because JSON escapes its quotes.
  member: sql`payload like ${`%"kind":"${kind}"%`}`,
  text: 'payload',
});

const ROW_GROUPS: RowGroup[] = [
  { name: 'open sign-ins', table: 'flows', time: 'expire_time', member: sql`user_id is null`, text: 'request' },
  { name: 'authorization requests', ...recordsOf('Interaction') },
  { name: 'assertions of unused clients', ...recordsOf(ANONYMOUS_ASSERTION.kind) },
  ...DYNAMIC_KINDS.map(
    (kind): RowGroup => ({
      name: `unused ${kind} clients`,
      table: 'clients',
      range: sql`authorized_time is null and kind = ${kind}`,
      time: 'create_time',
      member: sql`disabled = 0`,
      // Anyone can start a flow, so during a flood only a flow that has a user protects its client.
      removable: isUnused(sql`flows.user_id is not null`),
      text: 'fields',
    }),
  ),
];

interface Row {
  id: string;
  time: number;
  /** Null if the row does not count toward the quota. */
  bytes: number | null;
}

async function pageAfter(
  db: Db,
  { table, range, time, member, text }: RowGroup,
  last: Row | undefined,
): Promise<Row[]> {
  const order = sql.ref(time);
  const rest = last && sql`${order} <= ${last.time} and (${order} < ${last.time} or id < ${last.id})`;
  const page = sql<Row>`
    select id, ${order} as time, case when ${member} then coalesce(octet_length(${sql.ref(text)}), 0) end as bytes
    from ${sql.table(table)} where ${range ?? sql`true`} and ${rest ?? sql`true`}
    order by ${order} desc, id desc limit ${PAGE}`;
  return (await page.execute(db)).rows;
}

/** Scans from the newest row to the oldest, and deletes the rows that exceed the quota. */
async function trimGroup(db: Db, group: RowGroup, quota: Quota, signal?: AbortSignal): Promise<number> {
  let { rows, bytes } = quota;
  let deleted = 0;
  for (let page: Row[] | undefined; !signal?.aborted && (!page || page.length === PAGE); await setImmediate()) {
    page = await pageAfter(db, group, page?.at(-1));
    const surplus: string[] = [];
    for (const row of page) {
      if (row.bytes === null) continue;
      rows--;
      bytes -= row.bytes;
      if (rows < 0 || bytes < 0) surplus.push(row.id);
    }
    while (surplus.length) {
      const removal = db.deleteFrom(group.table).where('id', 'in', surplus.splice(0, ROWS_PER_DELETE));
      deleted += Number(
        (await removal.where(group.removable ?? group.member).executeTakeFirstOrThrow()).numDeletedRows,
      );
      await setImmediate();
    }
  }
  return deleted;
}

/**
 * During a flood, deletes the oldest rows. Refusing new rows instead would let the flood lock everybody out. Returns
 * the number of deleted rows of each kind.
 */
export async function trimAnonymousRows(db: Db, quota: Quota, signal?: AbortSignal): Promise<Record<string, number>> {
  const deleted: Record<string, number> = {};
  for (const group of ROW_GROUPS) {
    const count = await trimGroup(db, group, quota, signal);
    if (count) deleted[group.name] = count;
  }
  return deleted;
}
