import { createHash } from 'node:crypto';
import { type Kysely, sql } from 'kysely';
import type { Seal } from '../seal.js';
import { migrateToolScopes } from './tool-scopes.js';

interface Fields {
  gateway: { upstream_url: string; tool_scopes: Record<string, string[]> };
}

/** The digest by which an upstream is looked up, now without its query. */
function upstreamKey(address: string): string {
  const { origin, pathname } = new URL(address);
  return createHash('sha256')
    .update(JSON.stringify([origin + pathname.replace(/\/$/, '')]))
    .digest('base64url');
}

/** Seals the query of each upstream_url, rewrites the tool rules, and adds the table of who owns which task. */
export async function migrateGateways(db: Kysely<unknown>, seal: Seal): Promise<void> {
  await db.schema.alterTable('resources').addColumn('sealed_query', 'text').execute();
  await db.schema
    .createTable('upstream_ids')
    .addColumn('id', 'text', (column) => column.notNull().primaryKey())
    .addColumn('owner', 'text', (column) => column.notNull())
    .addColumn('expire_time', 'bigint', (column) => column.notNull())
    .execute();
  await db.schema.createIndex('upstream_ids_by_expire_time').on('upstream_ids').column('expire_time').execute();

  const { rows } = await sql<{ id: string; fields: string }>`
    select id, fields from resources where gateway_slug is not null`.execute(db);
  for (const row of rows) {
    const fields: Fields = JSON.parse(row.fields);
    const { gateway } = fields;
    const address = gateway.upstream_url.replace(/\?.*/, '');
    const query = gateway.upstream_url.slice(address.length + 1);
    const sealed = query ? await seal(`resources ${row.id} query`, query) : null;
    gateway.upstream_url = query ? `${address}?[hidden]` : address;
    gateway.tool_scopes = migrateToolScopes(gateway.tool_scopes);
    await sql`
      update resources
      set fields = ${JSON.stringify(fields)}, sealed_query = ${sealed}, upstream_key = ${upstreamKey(address)}
      where id = ${row.id}`.execute(db);
  }
}
