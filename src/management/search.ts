import { type RawBuilder, sql } from 'kysely';
import { text } from '../core/fields.js';
import { foldCaseAndAccents } from '../core/index.js';
import { field } from './field-info.js';
import { pageQuery } from './paging.js';

const SEARCHED = ['name', 'display_name', 'given_name', 'family_name', 'preferred_username', 'email', 'resource_uri'];
const MAX_WORDS = 8;

export const searchQuery = pageQuery.extend({
  search: field(text(2000).optional(), 'Search', {
    help: 'Words of a name or an address, part of your own ID for it, or its whole ID.',
  }),
});

export function searchKey(fields: object, names = SEARCHED): string {
  return foldCaseAndAccents(
    Object.entries(fields)
      .flatMap(([name, value]) => (names.includes(name) && typeof value === 'string' && value) || [])
      .join('\n'),
  );
}

const containing = (part: string): string => `%${part.replace(/[!%_]/g, '!$&')}%`;

export interface SearchColumn {
  name: string;
  minPart: number;
}

function matchesColumn(search: string, { name, minPart }: SearchColumn): RawBuilder<boolean> {
  if (search.length < minPart) return sql`${sql.ref(name)} = ${search}`;
  // Some objects have Postern's own id there, which is random and must not match a word by chance.
  return sql`lower(nullif(${sql.ref(name)}, id)) like lower(${containing(search)}) escape '!'`;
}

/** Matches objects whose names contain every word of `search`, whose `id` equals it, or whose `other` column has it. */
export function matchesSearch(search: string, other?: SearchColumn): RawBuilder<boolean> {
  const words = foldCaseAndAccents(search).split(/\s+/, MAX_WORDS);
  const hasWords = words.map((word) => sql`search_key like ${containing(word)} escape '!'`);
  const hasOtherId = other ? matchesColumn(search, other) : sql`false`;
  return sql`(id = ${search} or ${hasOtherId} or (${sql.join(hasWords, sql` and `)}))`;
}
