import { Failure } from '../core/failure.js';
import { newId } from '../core/ids.js';
import { excerpt } from '../core/text.js';
import type { Db, ObjectRow } from '../platform/database/tables.js';
import { searchKey } from './search.js';

type NounTable = 'resources' | 'organizations' | 'connections' | 'clients' | 'users' | 'operators';

/** What every stored object has. */
export interface StoredObject<Fields> {
  id: string;
  disabled: boolean;
  createTime: number;
  updateTime: number;
  fields: Fields;
}

/** The part of a change that needs only the database, so that a transaction may hold it. */
export type Write<T> = (db: Db) => Promise<T>;

/** Add to it with Object.assign. On Node 20, a spread with members after it is ten times slower, and slows all that reads it. */
export function fromRow<Fields>(row: ObjectRow): StoredObject<Fields> {
  return {
    id: row.id,
    disabled: row.disabled === 1,
    createTime: row.create_time,
    updateTime: row.update_time,
    fields: JSON.parse(row.fields),
  };
}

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

/** The id that an admin chose, if it is free, or else a new one. */
export async function freeId(db: Db, table: NounTable, prefix: string, chosen: string | undefined): Promise<string> {
  if (chosen === undefined) return newId(prefix);
  if (await db.selectFrom(table).select('id').where('id', '=', chosen).executeTakeFirst()) {
    throw new Failure('conflict', `id ${chosen} is already in use; choose another, or leave it out`);
  }
  return chosen;
}

export function found<T>(value: T | undefined, noun: string, id: string, field = 'id'): T {
  if (value === undefined) throw new Failure('not_found', `there is no ${noun} with the ${field} ${excerpt(id)}`);
  return value;
}

/** Deletes an object and, through foreign keys, all that rests on it. */
export async function remove(db: Db, table: NounTable | 'consents', noun: string, id: string): Promise<void> {
  found(await db.deleteFrom(table).where('id', '=', id).returning('id').executeTakeFirst(), noun, id);
}
