import { EMAIL_ADDRESS, isJsonObject, type JsonObject } from '../../core/index.js';
import { isMicrosoft, type Provider } from './presets.js';
import { namesIn } from './tolerance/claims.js';

export const MAPPED_FIELDS = [
  'sub',
  'email',
  'email_verified',
  'name',
  'given_name',
  'family_name',
  'preferred_username',
  'picture',
  'locale',
  'roles',
  'groups',
] as const;
export type MappedField = (typeof MAPPED_FIELDS)[number];

export interface MappingSettings {
  type: string;
  provider?: Provider;
  claim_mapping: Partial<Record<MappedField, string>>;
}

/** Each field that has a value, with the claim that it came from. */
export type Mapped = Partial<Record<MappedField, { claim: string; value: string | string[] | boolean }>>;

type Candidates = Partial<Record<MappedField, string[]>>;

const XMLSOAP = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/';
const ENTRA = 'http://schemas.microsoft.com/identity/claims/';
const WS = 'http://schemas.microsoft.com/ws/2008/06/identity/claims/';
const AD_FS = 'http://schemas.xmlsoap.org/claims/';
const STABLE_IDS = [
  `${ENTRA}objectidentifier`,
  'urn:oasis:names:tc:SAML:attribute:subject-id',
  'urn:oasis:names:tc:SAML:attribute:pairwise-id',
  // eduPersonTargetedID
  'urn:oid:1.3.6.1.4.1.5923.1.1.1.10',
];
/** With an old setting, Azure AD B2C gives every user this sentence as their `sub`. */
const NO_SUBJECT = /^Not supported currently/;

const OIDC: Candidates = {
  ...Object.fromEntries(MAPPED_FIELDS.map((field) => [field, [field]])),
  // The second names are Azure AD B2C's and AD FS's.
  email: ['email', 'emails'],
  preferred_username: ['preferred_username', 'upn'],
};

const OAUTH2: Candidates = {
  ...OIDC,
  sub: ['sub', 'id', 'user_id'],
  email_verified: ['email_verified', 'verified_email'],
  preferred_username: ['preferred_username', 'login', 'username'],
  picture: ['picture', 'avatar_url'],
};

// Entra ID's and AD FS's defaults, the names that Okta's and Google's guides have admins type, and the LDAP ones.
const SAML: Candidates = {
  sub: ['NameID'],
  email: [
    'email',
    `${XMLSOAP}emailaddress`,
    'mail',
    'emailAddress',
    'urn:oid:0.9.2342.19200300.100.1.3',
    `${AD_FS}EmailAddress`,
    'NameID',
    `${XMLSOAP}name`,
    `${XMLSOAP}upn`,
    `${AD_FS}UPN`,
  ],
  name: [`${ENTRA}displayname`, 'displayName', 'name', 'urn:oid:2.16.840.1.113730.3.1.241', `${AD_FS}CommonName`],
  preferred_username: [`${XMLSOAP}upn`, `${AD_FS}UPN`, `${WS}windowsaccountname`],
  given_name: [`${XMLSOAP}givenname`, 'firstName', 'first_name', 'givenName', 'given_name', 'urn:oid:2.5.4.42'],
  family_name: [`${XMLSOAP}surname`, 'lastName', 'last_name', 'surname', 'sn', 'family_name', 'urn:oid:2.5.4.4'],
  roles: [`${WS}role`, 'roles', 'role'],
  groups: [`${WS}groups`, 'groups', 'memberOf', `${AD_FS}Group`],
};

function candidatesFor({ type, provider }: MappingSettings, claims: JsonObject): Candidates {
  if (type === 'saml') {
    // A transient NameID changes at each sign-in. Entra ID's NameID is a name that can be given to another user.
    if (String(claims.NameIDFormat).endsWith(':transient')) return { ...SAML, sub: STABLE_IDS };
    return provider === 'entra' ? { ...SAML, sub: [`${ENTRA}objectidentifier`, 'NameID'] } : SAML;
  }
  if (!isMicrosoft(provider)) return type === 'oidc' ? OIDC : OAUTH2;
  // Any tenant's admin can set any email address and any role. Only xms_edov proves that the tenant owns the domain.
  const own = provider === 'microsoft' ? { roles: [], groups: [] } : {};
  return { ...OIDC, email: ['email', 'preferred_username'], email_verified: ['xms_edov'], ...own };
}

/** Finds a claim by its full name, or else by a dotted path. SAML names are matched case-insensitively. */
export function claimAt(claims: JsonObject, name: string, anyCase = false): unknown {
  const key = Object.hasOwn(claims, name)
    ? name
    : Object.keys(claims).find((each) => anyCase && each.toLowerCase() === name.toLowerCase());
  if (key !== undefined) return claims[key];
  const [, first = '', rest = ''] = /^([^.]+)\.(.+)$/.exec(name) ?? [];
  const inner = Object.hasOwn(claims, first) ? claims[first] : undefined;
  return isJsonObject(inner) ? claimAt(inner, rest) : undefined;
}

/** An id must never be rounded, nor chosen from a list. */
export function asText(value: unknown): string | undefined {
  if (Number.isSafeInteger(value)) return String(value);
  return typeof value === 'string' && value.trim() ? value : undefined;
}

function read(field: MappedField, claim: string, value: unknown): string | string[] | boolean | undefined {
  if (value === undefined || value === null) return undefined;
  if (field === 'sub') return NO_SUBJECT.test(String(value)) ? undefined : asText(value);
  const isList = field === 'roles' || field === 'groups';
  const texts = (isList ? namesIn(claim, value) : [value].flat()).flatMap((entry) => asText(entry) ?? []);
  if (field === 'email_verified') return value === true || /^(true|1)$/i.test(texts[0] ?? '');
  if (isList) return texts.length ? texts : undefined;
  return field === 'email' ? texts.find((text) => EMAIL_ADDRESS.test(text.trim()))?.trim() : texts[0];
}

export function mapClaims(settings: MappingSettings, claims: JsonObject): Mapped {
  const { claim_mapping: chosen, type } = settings;
  const candidates = candidatesFor(settings, claims);
  const mapped: Mapped = {};
  for (const field of MAPPED_FIELDS) {
    for (const claim of chosen[field] ? [chosen[field]] : (candidates[field] ?? [])) {
      const value = read(field, claim, claimAt(claims, claim, type === 'saml'));
      if (value !== undefined) mapped[field] ??= { claim, value };
    }
  }
  // The provider's `email_verified` covers only its `email` claim, and not another claim that is mapped to email.
  const isOther = !chosen.email_verified && mapped.email?.value !== read('email', 'email', claims.email);
  if (isOther && mapped.email_verified?.value) mapped.email_verified = undefined;
  return mapped;
}
