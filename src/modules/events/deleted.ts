import { sql } from 'kysely';
import { z } from 'zod';
import { foldCaseAndAccents } from '../../core/text.js';
import { defineOperation, reading } from '../../management/operation.js';

// The event of a delete keeps the object's name, so that its other events stay readable.

/** A search reads the names of this many deleted objects, newest first. */
const MAX_SEARCHED = 10_000;

export interface DeletedObject {
  type: string;
  id: string;
  name: string;
}

/** Finds deleted objects by their ids, or by words of their names. */
export const findDeleted = defineOperation({
  ...reading('find deleted objects', 'events:read'),
  body: z.strictObject({ ids: z.array(z.string()).min(1).optional(), search: z.string().optional() }),
  async run({ db }, { body: { ids, search = '' } }): Promise<DeletedObject[]> {
    const all = db
      .selectFrom('events')
      .select(['type', 'object_id', 'object_name'])
      .where('object_name', 'is not', null);
    // With `+ 0`, the planner uses the small index of deleted objects, and not the index of all events by time.
    const newest = all.orderBy(sql`create_time + 0`, 'desc').limit(MAX_SEARCHED);
    const rows = await (ids ? newest.where('object_id', 'in', ids) : newest).execute();
    const words = foldCaseAndAccents(search).split(/\s+/);
    const objects = rows
      .map((row) => ({ type: row.type.replace(/\..*/, ''), id: row.object_id ?? '', name: row.object_name ?? '' }))
      .filter(({ name }) => words.every((word) => foldCaseAndAccents(name).includes(word)));
    // An id may have been used and deleted several times. Its latest name is kept.
    return [...new Map(objects.reverse().map((object) => [`${object.type} ${object.id}`, object])).values()];
  },
});
