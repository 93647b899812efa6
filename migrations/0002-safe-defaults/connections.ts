import { type Kysely, sql } from 'kysely';

interface Fields {
  type: string;
  provider?: string;
  issuer?: string;
  allowed_domains: string[];
  role_scopes?: object;
  require_verifier?: boolean;
}

const GOOGLE = /^https:\/\/accounts\.google\.com\/?$/i;
const SOCIAL_PROVIDERS = ['google', 'github', 'microsoft'];

function migrated(fields: Fields, hasOrganization: boolean): object {
  // A stored false may be only the earlier default, which let a callback through with no verifier.
  if (fields.require_verifier === false) return { ...fields, require_verifier: undefined };
  // Google was not recognised if its issuer was typed without https://.
  const provider = fields.provider ?? (GOOGLE.test(fields.issuer ?? '') ? 'google' : undefined);
  const isSocial = fields.type !== 'saml' && SOCIAL_PROVIDERS.includes(provider ?? '');
  const isLimited = hasOrganization || fields.allowed_domains.length > 0 || fields.role_scopes !== undefined;
  // It already admits anyone, and its users would otherwise be locked out.
  return { ...fields, provider, allow_anyone: isSocial && !isLimited ? true : undefined };
}

export async function migrateConnections(db: Kysely<unknown>): Promise<void> {
  type Row = { id: string; organization_id: string | null; fields: string };
  const { rows } = await sql<Row>`select id, organization_id, fields from connections`.execute(db);
  for (const row of rows) {
    const fields = JSON.stringify(migrated(JSON.parse(row.fields), row.organization_id !== null));
    if (fields !== row.fields) await sql`update connections set fields = ${fields} where id = ${row.id}`.execute(db);
  }
}
