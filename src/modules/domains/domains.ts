import { domainToASCII } from 'node:url';
import { text } from '../../core/fields.js';
import { conflict, msg, type Path } from '../../core/index.js';
import type { ObjectReader } from '../../platform/cache.js';
import { type Db, finder, prepared } from '../../platform/database/index.js';
import { getOrganization } from '../organizations/organizations.js';
import { ownershipFault } from './ownership.js';

function normalized(name: string): string {
  // domainToASCII reads a URL's host, and would stop at a slash or undo a percent sign.
  return /[/\\?#%:@]/.test(name) ? '' : domainToASCII(name).replace(/\.$/, '');
}

/** Accepts a domain as people paste it: in capitals, after an @, or as a site's URL. */
export const domainName = text(253)
  .overwrite((name) => normalized(name.replace(/^@|^https?:\/\/|\/$/gi, '')) || name)
  .regex(/^[a-z\d-]+(\.[a-z\d-]+)*$/, 'must be a domain such as example.com');

export const ownedDomain = domainName.superRefine((name, ctx) => {
  const fault = ownershipFault(name);
  if (fault) ctx.addIssue(fault);
});

/** The domain of an address, normalized like stored domains. Empty if there is no address. */
export function domainOf(email: string | undefined): string {
  return email?.includes('@') ? normalized(email.slice(email.lastIndexOf('@') + 1)) : '';
}

export async function domainsOf(db: Db, organizationId: string): Promise<string[]> {
  const rows = await db.selectFrom('domains').select('domain').where('organization_id', '=', organizationId).execute();
  return rows.map(({ domain }) => domain);
}

export const findDomainOwner = finder('domains', 'domain', (row) => row.organization_id);

const ssoOrganization = prepared((db, { domain }: { domain: string }) =>
  db
    .selectFrom('domains')
    .innerJoin('connections', 'connections.organization_id', 'domains.organization_id')
    .select('domains.organization_id')
    .where('domain', '=', domain)
    .where('is_sso', '=', 1),
);

const findSsoOrganization = async (db: Db, domain: string): Promise<string | null> =>
  (await ssoOrganization(db, { domain })).rows[0]?.organization_id ?? null;

/** The organization whose SSO this address must use. Disabled connections count, so disabling SSO lets nobody in. */
export function ssoOrganizationOf(objects: ObjectReader, email: string | undefined): Promise<string | null> {
  return objects.get(findSsoOrganization, domainOf(email));
}

export async function checkDomainIsFree(db: Db, domain: string, path: Path): Promise<void> {
  const id = await findDomainOwner(db, domain);
  if (!id) return;
  const named = { plain: ` (${(await getOrganization(db, id)).fields.display_name})`, inForms: '' };
  throw conflict(path, msg`already belongs to ${{ type: 'organization', id }}${named}`, { value: domain });
}
