import { X509Certificate } from 'node:crypto';
import type { Db } from '../../platform/database/tables.js';
import { PRESETS } from '../../platform/providers/presets.js';
import { describeCertificate } from '../../platform/providers/saml-metadata.js';
import { domainsOf } from '../domains/domains.js';
import { type Connection, type ConnectionFields, isExternal } from './connections.js';
import { admitsAnyone } from './schemas.js';

const MONTH = 30 * 86_400_000;

function samlWarnings({ idp }: ConnectionFields<'saml'>): string[] {
  const last =
    idp.certificates
      .map((pem) => describeCertificate(pem).expire_time)
      .sort()
      .at(-1) ?? '';
  return [
    ...(Date.parse(last) < Date.now() + MONTH
      ? [`the provider's newest signing certificate ends on ${last.slice(0, 10)}; have it make a new one`]
      : []),
    ...(idp.certificates.some((pem) => new X509Certificate(pem).publicKey.asymmetricKeyType?.startsWith('rsa'))
      ? []
      : ['the metadata has no RSA certificate, so nobody can sign in; have the provider sign with RSA']),
    ...(idp.wantsSignedRequests
      ? ['the metadata asks for signed requests, and Postern signs none; turn that requirement off at the provider']
      : []),
  ];
}

async function strayScopeWarnings(db: Db, { fields }: Connection): Promise<string[]> {
  const named = [...new Set(Object.values(fields.role_scopes ?? {}).flat())];
  if (!named.length) return [];
  const known = await db
    .selectFrom('declared_scopes')
    .select('scope')
    .distinct()
    .where('scope', 'in', named)
    .where('resource_id', 'is not', null)
    .execute();
  const stray = named.filter((name) => !known.some(({ scope }) => scope === name));
  return stray.length ? [`role_scopes has ${stray.join(', ')}, which no resource has yet`] : [];
}

/** What the operator should know of a connection as it stands. */
export async function connectionWarnings(db: Db, connection: Connection): Promise<string[]> {
  const warnings = await strayScopeWarnings(db, connection);
  if (!isExternal(connection)) return warnings;
  const { organizationId, fields } = connection;
  if (fields.type === 'saml') warnings.push(...samlWarnings(fields));
  const preset = fields.provider && PRESETS[fields.provider];

  if (organizationId && !(await domainsOf(db, organizationId)).length) {
    warnings.push(
      `its organization has no domain, so no address leads to it or counts as verified; run: postern orgs domains add ${organizationId} DOMAIN`,
    );
  }
  const isUnlimited = admitsAnyone({ ...fields, organization_id: organizationId });
  if (isUnlimited && fields.type !== 'saml' && (!preset || preset.isSocial)) {
    const account = preset ? `a ${preset.name} account` : 'an account at this provider';
    warnings.push(
      `anyone with ${account} can sign in; to limit that, set allowed_domains (--allowed-domain) or role_scopes (--role-scopes)`,
    );
  }
  return warnings;
}
