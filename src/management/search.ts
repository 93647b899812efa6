import { type RawBuilder, sql } from 'kysely';
import { text } from '../core/fields.js';
import { foldCaseAndAccents } from '../core/index.js';
import { field } from './field-info.js';
import { pageQuery } from './paging.js';

const SEARCHED = ['name', 'display_name', 'given_name', 'family_name', 'preferred_username', 'email', 'resource_uri'];
const MAX_WORDS = 8;

export const searchQuery = pageQuery.extend({
  search: field(text(2000).optional(), 'Search', { help: 'Words of a name or an address, or a whole ID.' }),
});

export function searchKey(fields: object, names = SEARCHED): string {
  return foldCaseAndAccents(
    Object.entries(fields)
      .flatMap(([name, value]) => (names.includes(name) && typeof value === 'string' && value) || [])
      .join('\n'),
  );
}

/** Matches objects whose names contain every word of `search`, or whose `id` or `otherId` column equals `search`. */
export function matchesSearch(search: string, otherId = 'id'): RawBuilder<boolean> {
  const words = foldCaseAndAccents(search).split(/\s+/, MAX_WORDS);
  const hasWords = words.map((word) => sql`search_key like ${`%${word.replace(/[!%_]/g, '!$&')}%`} escape '!'`);
  return sql`(id = ${search} or ${sql.ref(otherId)} = ${search} or (${sql.join(hasWords, sql` and `)}))`;
}
