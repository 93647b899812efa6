import { domainToASCII } from 'node:url';
import { z } from 'zod';
import { Failure } from '../../core/failure.js';
import { parse, text } from '../../core/fields.js';
import { newId } from '../../core/ids.js';
import { type Page, pageQuery, readPage } from '../../management/paging.js';
import { found } from '../../management/rows.js';
import { exclusively } from '../../platform/database/facts.js';
import { finder, prepared } from '../../platform/database/prepared.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import { getOrganization } from '../organizations/organizations.js';

export type Domain = Tables['domains'];

// Giving one of these to an organization would send strangers to its provider, and shut them out of every other.
const PUBLIC_MAIL = /^(gmail|googlemail|outlook|hotmail|live|yahoo|icloud|aol|protonmail)\.com$|^proton\.me$/;

function normalized(name: string): string {
  // domainToASCII reads a URL's host, and would stop at a slash or undo a percent sign.
  return /[/\\?#%:@]/.test(name) ? '' : domainToASCII(name).replace(/\.$/, '');
}

/** As people paste it: in capitals, after an @, or as a site's URL. */
export const domainName = text(253)
  .overwrite((name) => normalized(name.replace(/^@|^https?:\/\/|\/$/gi, '')) || name)
  .regex(/^[a-z\d-]+(\.[a-z\d-]+)*$/, 'must be a domain such as example.com');

export const domainSchema = z.strictObject({
  domain: domainName
    .refine((name) => name.includes('.'), 'must be a domain such as example.com')
    .refine((name) => !PUBLIC_MAIL.test(name), 'is a public mail service, which no organization owns'),
});

/** In the form in which domains are stored. Empty if there is none. */
export function domainOf(email: string | undefined): string {
  return email?.includes('@') ? normalized(email.slice(email.lastIndexOf('@') + 1)) : '';
}

export async function domainsOf(db: Db, organizationId: string): Promise<string[]> {
  const rows = await db.selectFrom('domains').select('domain').where('organization_id', '=', organizationId).execute();
  return rows.map(({ domain }) => domain);
}

const findOwner = finder('domains', 'domain', (row) => row.organization_id);

/** The organization that has this address's domain. */
export function ownerOfDomain(db: Db, email: string | undefined): Promise<string | undefined> {
  return findOwner(db, domainOf(email));
}

const ssoOrganization = prepared((db, { domain }: { domain: string }) =>
  db
    .selectFrom('domains')
    .innerJoin('connections', 'connections.organization_id', 'domains.organization_id')
    .select('domains.organization_id')
    .where('domain', '=', domain)
    .where('is_sso', '=', 1),
);

/** The organization whose provider alone may vouch for this address. A disabled provider counts: turning it off must let nobody in. */
export async function ssoOrganizationOf(db: Db, email: string | undefined): Promise<string | undefined> {
  return (await ssoOrganization(db, { domain: domainOf(email) })).rows[0]?.organization_id;
}

export async function listDomains(db: Db, organizationId: string, query: JsonObject): Promise<Page<Domain>> {
  await getOrganization(db, organizationId);
  const domains = db.selectFrom('domains').selectAll().where('organization_id', '=', organizationId);
  return readPage(domains, parse(pageQuery, query), (row) => row);
}

export async function getDomain(db: Db, organizationId: string, id: string): Promise<Domain> {
  const query = db.selectFrom('domains').selectAll().where('organization_id', '=', organizationId).where('id', '=', id);
  return found(await query.executeTakeFirst(), 'domain', id);
}

export function createDomain(db: Db, organizationId: string, input: JsonObject): Promise<Domain> {
  const { domain } = parse(domainSchema, input);
  return exclusively(db, async (trx) => {
    await getOrganization(trx, organizationId);
    const owner = await trx.selectFrom('domains').selectAll().where('domain', '=', domain).executeTakeFirst();
    if (owner) {
      const { id, fields } = await getOrganization(trx, owner.organization_id);
      throw new Failure(
        'conflict',
        `domain ${domain} already belongs to the organization ${id} (${fields.display_name})`,
      );
    }
    const row = { id: newId('dom'), create_time: Date.now(), organization_id: organizationId, domain };
    await trx.insertInto('domains').values(row).execute();
    return row;
  });
}

export async function deleteDomain(db: Db, organizationId: string, id: string): Promise<void> {
  await db.deleteFrom('domains').where('organization_id', '=', organizationId).where('id', '=', id).execute();
}
