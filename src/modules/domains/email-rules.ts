import { excerpt, Failure, shellWord } from '../../core/index.js';
import type { ObjectReader } from '../../platform/cache.js';
import { type Connection, isExternal } from '../connections/connections.js';
import type { Profile } from '../users/identity.js';
import { domainOf, domainsOf, findDomainOwner, ssoOrganizationOf } from './domains.js';

// Which email addresses a connection admits. These rules are checked at sign-in, and again at each use of a grant.

const GMAIL_DOMAINS = ['gmail.com', 'googlemail.com'];

/** A private Google account can have a verified address at any domain, and keeps it after its owner leaves the company. */
function checkHostedDomain({ id, fields, organizationId }: Connection, { email, hosted_domain }: Profile): void {
  // For an organization's connection, provider-identity.ts compares the `hd` claim with the organization's domains.
  if (fields.type !== 'oidc' || fields.provider !== 'google' || organizationId) return;
  if (GMAIL_DOMAINS.includes(domainOf(email)) || fields.allowed_domains.includes(hosted_domain ?? '')) return;
  throw new Failure('domain_not_allowed', 'this Google account does not belong to the right Google Workspace', {
    hint: `its hd claim is ${excerpt(hosted_domain ?? 'missing')}, and the connection ${id} takes only ${fields.allowed_domains.join(', ')}; the user must sign in with their work account`,
  });
}

/** Applies the connection's `allowed_domains`. */
export function checkDomain(connection: Connection, profile: Profile): void {
  const { allowed_domains: allowed } = connection.fields;
  const { email, email_verified } = profile;
  if (!allowed.length) return;
  if (!email_verified || !allowed.includes(domainOf(email))) {
    const sent = email
      ? `${email_verified ? 'a verified' : 'an unverified'} address at ${domainOf(email)}`
      : 'no address';
    throw new Failure('domain_not_allowed', 'this account has no verified email address at an allowed domain', {
      hint: `it has ${sent}; the connection ${connection.id} takes only ${allowed.join(', ')}, with email_verified: true; to change that, run: postern connections update ${connection.id} --allowed-domain DOMAIN`,
    });
  }
  checkHostedDomain(connection, profile);
}

async function checkSsoNotRequired(objects: ObjectReader, email: string | undefined): Promise<void> {
  const organizationId = await ssoOrganizationOf(objects, email);
  if (!organizationId) return;
  throw new Failure(
    'sso_required',
    `addresses at ${domainOf(email)} must sign in through their organization's provider`,
    {
      hint: `the domain belongs to ${organizationId}, which has a connection of its own; the resource must use that one too: postern resources update ID --connection ID`,
    },
  );
}

/**
 * Addresses at an organization's domains must sign in through that organization's provider.
 * The bridge, which is the product's own login, is exempt.
 */
export async function checkDomainOwner(
  objects: ObjectReader,
  connection: Connection,
  email: string | undefined,
): Promise<void> {
  const { id, organizationId } = connection;
  if (connection.fields.type === 'bridge') return;
  if (!organizationId || !isExternal(connection)) return checkSsoNotRequired(objects, email);

  const [domain, owner] = [domainOf(email), await objects.get(findDomainOwner, domainOf(email))];
  if (owner === organizationId) return;
  if (owner) {
    await checkSsoNotRequired(objects, email);
    throw new Failure('domain_not_allowed', `addresses at ${domain} belong to another organization`, {
      hint: `the domain belongs to ${owner}, and the connection ${id} to ${organizationId}`,
    });
  }
  if (connection.fields.allow_guests || !(await objects.get(domainsOf, organizationId)).length) return;
  const fix = domain
    ? `it is at ${domain}; if the organization owns that domain, run: postern orgs domains add ${organizationId} ${shellWord(domain)}`
    : 'the provider sent no address; have it send one, or name the claim with --map email=CLAIM';
  throw new Failure('domain_not_allowed', "this account has no email address at its organization's domains", {
    hint: `${fix}; to admit guests, run: postern connections update ${id} --allow-guests`,
  });
}
