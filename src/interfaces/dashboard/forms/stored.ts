import { readStoredBranding } from '../../../modules/branding/branding.js';
import type { Db } from '../../../platform/database/tables.js';
import type { JsonObject } from '../../../platform/http/input.js';
import type { PLACES } from '../names.js';
import type { DashboardRequest } from '../request.js';

// The objects that forms edit, as they are in the database.

export interface Stored {
  /** It is only compared, to learn whether anything has been written. */
  record: unknown;
  /** For each field that never shows its stored value: something that changes when that value does. */
  writeOnly: JsonObject;
}

/** It must use only `db`, which may be a transaction. */
export type ReadStored = (db: Db, request: DashboardRequest) => Promise<Stored>;

const TABLES = {
  resource: 'resources',
  connection: 'connections',
  organization: 'organizations',
  client: 'clients',
  credential: 'clients',
  user: 'users',
  operator: 'operators',
} as const satisfies Record<keyof typeof PLACES, string>;

export function storedRow(noun: keyof typeof PLACES, idOf: (request: DashboardRequest) => string): ReadStored {
  return async (db, request) => {
    const query = db.selectFrom(TABLES[noun]).selectAll().where('id', '=', idOf(request).trim());
    const row: JsonObject = (await query.executeTakeFirst()) ?? {};
    const writeOnly = {
      'gateway.upstream_url': row.sealed_query,
      'gateway.upstream_headers': row.sealed_headers,
      client_secret: row.sealed_secret,
      idp_metadata_xml: JSON.parse(String(row.fields ?? '{}')).idp,
    };
    return { record: row, writeOnly };
  };
}

export const storedBranding: ReadStored = async (db) => {
  const record = await readStoredBranding(db);
  return { record, writeOnly: { logo: record.logo, drops_logo: record.logo } };
};
