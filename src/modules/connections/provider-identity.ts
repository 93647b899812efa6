import { foreignId } from '../../core/fields.js';
import { checkJson, excerpt, Failure, type JsonObject } from '../../core/index.js';
import type { Db } from '../../platform/database/index.js';
import { asText, claimAt, type Mapped, mapClaims } from '../../platform/providers/mapping.js';
import { isGoogle, isSocial } from '../../platform/providers/presets.js';
import { invalidResponse } from '../../platform/providers/requests.js';
import { domainName, domainOf, domainsOf } from '../domains/domains.js';
import { type Identity, type Profile, profileSchema } from '../users/identity.js';
import type { Connection, ExternalType } from './connections.js';

// Decides which of a provider's claims about a user are trusted.

type External = Connection<ExternalType>;

/** The connection's allowed domains, and the domains of its organization. */
export async function ownDomains(db: Db, { fields, organizationId }: External): Promise<string[]> {
  return [...new Set([...fields.allowed_domains, ...(organizationId ? await domainsOf(db, organizationId) : [])])];
}

/** A private Google account can have a verified address at any domain, and keeps it after its owner leaves the company. */
export function needsHostedDomain({ fields, organizationId }: External): boolean {
  return (
    fields.type === 'oidc' &&
    (fields.provider === 'google-workspace' || (fields.provider === 'google' && organizationId !== undefined))
  );
}

/** Whether an address counts as verified when the provider does not say. SAML has no attribute for this. */
export function trustsEmail({ type, trust_email }: { type: string; trust_email?: boolean }): boolean {
  return trust_email ?? type === 'saml';
}

/** An invalid value or list item is dropped, because it must not stop the user from signing in. */
function profileOf(mapped: Mapped): Profile {
  const entries = Object.entries(profileSchema.shape).flatMap(([field, schema]) => {
    const { value } = mapped[field as keyof Mapped] ?? {};
    const usable = Array.isArray(value) ? value.filter((entry) => foreignId.safeParse(entry).success) : value;
    const { data } = schema.safeParse(usable);
    return data === undefined ? [] : [[field, data]];
  });
  return Object.fromEntries(entries);
}

async function checkMembership(
  db: Db,
  connection: External,
  { email, email_verified, hosted_domain }: Profile,
): Promise<void> {
  const { id, fields, organizationId } = connection;
  const domains = await ownDomains(db, connection);
  if (needsHostedDomain(connection) && !domains.includes(hosted_domain ?? '')) {
    throw new Failure('domain_not_allowed', 'this Google account does not belong to the right Google Workspace', {
      hint: `its hd claim is ${excerpt(hosted_domain ?? 'missing')}, and the connection ${id} takes only ${domains.join(', ') || "its organization's domains, of which there is none"}`,
    });
  }
  // Without this check, anyone with an account at the social provider would be a member of the organization.
  if (isSocial(fields) && organizationId && !(email_verified && domains.includes(domainOf(email)))) {
    throw new Failure('domain_not_allowed', "this account has no verified email address at its organization's domains");
  }
}

/** If the claim is present, it must name exactly one organization. Otherwise users of a disabled one could sign in. */
function claimedOrganization({ fields, organizationId }: External, claims: JsonObject): string | undefined {
  const name = organizationId ? undefined : fields.organization_claim;
  const values = [name ? claimAt(claims, name, fields.type === 'saml') : []]
    .flat()
    .filter((value) => (value ?? '') !== '');
  const externalId = values.length === 1 ? foreignId.safeParse(asText(values[0])).data : undefined;
  if (externalId !== undefined || !values.length) return externalId;
  throw invalidResponse(
    `its claim ${name} is not the id of one organization`,
    'have the provider send one id, or change organization_claim',
  );
}

export async function identityFrom(db: Db, connection: External, claims: JsonObject): Promise<Identity> {
  const { id, fields, organizationId } = connection;
  const mapped = mapClaims(fields, claims);
  const sub = foreignId.safeParse(mapped.sub?.value).data;
  if (sub === undefined) {
    const isTransient = String(claims.NameIDFormat).endsWith(':transient');
    const cause = isTransient
      ? 'only a transient NameID, which is new at each sign-in'
      : 'no id for this user, of 255 characters at most';
    throw new Failure('subject_missing', `the provider sent ${cause}`, {
      hint: `name the claim that identifies a user: postern connections update ${id} --map sub=CLAIM; a connection test shows the claims`,
    });
  }

  const profile = profileOf(mapped);
  const isVerified = profile.email_verified ?? trustsEmail(fields);
  const isOwnDomain = !organizationId || (await domainsOf(db, organizationId)).includes(domainOf(profile.email));
  profile.email_verified = profile.email === undefined ? undefined : isVerified && isOwnDomain;
  if (fields.type === 'oidc' && isGoogle(fields.provider)) profile.hosted_domain = domainName.safeParse(claims.hd).data;
  await checkMembership(db, connection, profile);

  const externalId = claimedOrganization(connection, claims);
  const identity = { sub, profile, organization: externalId ? { externalId } : undefined };
  try {
    checkJson(identity);
  } catch (error) {
    throw invalidResponse((error as Error).message, 'correct that value at the provider');
  }
  return identity;
}
