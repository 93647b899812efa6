import { msg, type Text } from '../../core/index.js';
import type { Db } from '../../platform/database/index.js';
import { PRESETS } from '../../platform/providers/presets.js';
import { domainsOf } from '../domains/domains.js';
import { roleScopesWarnings } from '../resources/role-scopes.js';
import { type Connection, isExternal } from './connections.js';
import { admitsAnyone, LOGIN_TYPES } from './schemas.js';

async function unknownScopeWarnings(db: Db, { fields }: Connection): Promise<string[]> {
  const named = [...new Set(Object.values(fields.role_scopes ?? {}).flat())];
  if (!named.length) return [];
  const known = await db
    .selectFrom('declared_scopes')
    .select('scope')
    .distinct()
    .where('scope', 'in', named)
    .where('resource_id', 'is not', null)
    .execute();
  const unknown = named.filter((name) => !known.some(({ scope }) => scope === name));
  return unknown.length ? [`role_scopes has ${unknown.join(', ')}, which no resource has yet`] : [];
}

/** Warnings about a connection's current settings. */
export async function connectionWarnings(db: Db, connection: Connection): Promise<Text[]> {
  const own = LOGIN_TYPES[connection.fields.type].warnings?.(connection.fields) ?? [];
  const warnings: Text[] = [
    ...(await unknownScopeWarnings(db, connection)),
    ...roleScopesWarnings(connection.fields.role_scopes),
    ...own,
  ];
  if (!isExternal(connection)) return warnings;
  const { organizationId: id, fields } = connection;
  const preset = fields.provider && PRESETS[fields.provider];

  if (id && !(await domainsOf(db, id)).length) {
    const remedy = { command: ['orgs', 'domains', 'add', id, 'DOMAIN'] };
    warnings.push(msg`its organization has no domain, so no address leads to it or counts as verified`.with(remedy));
  }
  if (admitsAnyone({ ...fields, organization_id: id }) && fields.type !== 'saml' && (!preset || preset.isSocial)) {
    const account = preset ? `a ${preset.name} account` : 'an account at this provider';
    const [domains, roles] = [
      { field: 'allowed_domains', flag: '--allowed-domain' },
      { field: 'role_scopes', flag: '--role-scopes' },
    ];
    warnings.push(msg`anyone with ${account} can sign in; to limit that, set ${domains} or ${roles}`);
  }
  return warnings;
}
