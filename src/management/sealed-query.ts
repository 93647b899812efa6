import type { z } from 'zod';
import { invalid, withoutQuery } from '../core/index.js';
import type { Store } from '../platform/database/index.js';

// The query of a URL that Postern calls often contains an API key. So the query is encrypted in the column
// `sealed_query`, and the object's fields have a placeholder instead. Code that shows the fields cannot leak the key.

const HIDDEN = '[hidden]';

export interface HasSealedQuery {
  id: string;
  sealedQuery: string | undefined;
}

/** Another program may have percent-encoded the placeholder. */
const queryOf = (url: string): string => url.slice(withoutQuery(url).length + 1).replace(/%5Bhidden%5D/i, HIDDEN);

const isRedacted = (url: string): boolean => queryOf(url) === HIDDEN;

export function redactQuery(url: string): string {
  return withoutQuery(url) + (queryOf(url) && `?${HIDDEN}`);
}

export function withSealedQuery<Url extends z.ZodType<string>>(schema: Url): Url {
  return schema.refine(
    (url) => isRedacted(url) || !queryOf(url).includes(HIDDEN),
    `must have its whole query, or only ?${HIDDEN} to keep the stored one`,
  );
}

/** The sealed query of one URL field. */
export class SealedQuery {
  constructor(
    readonly table: string,
    readonly field: string,
  ) {}

  /** A URL with the placeholder keeps the stored query, but only if the origin stays the same. */
  checkIsStored(url: string, before: string | undefined): void {
    if (!isRedacted(url)) return;
    if (!before || !isRedacted(before))
      throw invalid(this.field, `has ?${HIDDEN}, but no query is stored; give the URL with its real query`);
    if (new URL(url).origin !== new URL(before).origin)
      throw invalid(this.field, 'must be given with its real query, or none, when it moves to another origin');
  }

  /** Returns the column's new value: null to remove the query, and undefined to keep it. */
  async seal({ keyring }: Store, id: string, url: string): Promise<string | null | undefined> {
    if (isRedacted(url)) return undefined;
    return queryOf(url) ? keyring.seal(this.#label(id), queryOf(url)) : null;
  }

  /** The URL with its real query. Use the result only to send requests, and never in a message. */
  async unseal({ keyring }: Store, { id, sealedQuery }: HasSealedQuery, url: string): Promise<string> {
    return sealedQuery ? `${withoutQuery(url)}?${await keyring.unseal(this.#label(id), sealedQuery)}` : url;
  }

  /** Whether `url` differs from the stored URL, which is shown as `shown`, only in its query. */
  async hasChanged(store: Store, before: HasSealedQuery, shown: string | undefined, url: string): Promise<boolean> {
    if (!before.sealedQuery || shown !== redactQuery(url) || isRedacted(url)) return false;
    return url !== (await this.unseal(store, before, shown));
  }

  #label(id: string): string {
    return `${this.table} ${id} query`;
  }
}
