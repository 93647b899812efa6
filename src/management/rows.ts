import type { RawBuilder, SelectQueryBuilder } from 'kysely';
import type { ObjectRow } from '../platform/database/index.js';
import { searchKey } from './search.js';

/** What every stored object has. */
export interface StoredObject<Fields> {
  id: string;
  disabled: boolean;
  createTime: number;
  updateTime: number;
  fields: Fields;
}

/** Extend the result with Object.assign. On Node 20, a spread followed by members is ten times slower, also to read. */
export function fromRow<Fields>(row: ObjectRow): StoredObject<Fields> {
  return {
    id: row.id,
    disabled: row.disabled === 1,
    createTime: row.create_time,
    updateTime: row.update_time,
    fields: JSON.parse(row.fields),
  };
}

// biome-ignore lint/suspicious/noExplicitAny: the table is known only at run time
export type Query = SelectQueryBuilder<any, any, any>;
export type Condition = RawBuilder<boolean>;

export function changedRow(fields: object, disabled: boolean): Omit<ObjectRow, 'id' | 'create_time'> {
  return {
    update_time: Date.now(),
    disabled: Number(disabled),
    search_key: searchKey(fields),
    fields: JSON.stringify(fields),
  };
}

export function newRow(id: string, fields: object, disabled = false): ObjectRow {
  const row = changedRow(fields, disabled);
  return { id, create_time: row.update_time, ...row };
}
