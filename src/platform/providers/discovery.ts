import {
  excerpt,
  Failure,
  isJsonObject,
  isSecure,
  type JsonObject,
  parseStrictUrl,
  withoutQuery,
} from '../../core/index.js';
import { jsonOf } from '../http/index.js';
import type { MappingSettings } from './mapping.js';
import type { ClientSettings } from './oauth-client.js';
import { isMicrosoft, type Provider } from './presets.js';
import { fetchDocument, MissingDocument } from './requests.js';

export const TENANT = '{tenantid}';

export interface DiscoverySettings {
  issuer: string;
  provider?: Provider;
  discovery_url?: string;
}

export interface OidcSettings extends ClientSettings, DiscoverySettings, MappingSettings {
  organization_claim?: string;
  /** The user's roles and groups decide their access. */
  needsRoles?: boolean;
  trust_email?: boolean;
}

/** A provider's OpenID configuration. ID tokens must name this `issuer`. */
export interface ServerMetadata extends JsonObject {
  issuer: string;
  authorization_endpoint: string;
  token_endpoint: string;
  /** A provider that signs only with the client secret has none. */
  jwks_uri?: string;
  userinfo_endpoint?: string;
  revocation_endpoint?: string;
}

/** A member such as `scopes_supported`. Undefined if the provider does not say. */
export function listIn(server: JsonObject, name: string): unknown[] | undefined {
  const list = server[name];
  return Array.isArray(list) && list.length ? list : undefined;
}

const bare = (issuer: string): string => issuer.replace(/\/$/, '');

/** Microsoft replaces `common` or a tenant's name in the issuer with a template or the tenant's id. */
function isSameIssuer(given: string, claimed: string, provider: Provider | undefined): boolean {
  const anyTenant = (issuer: string): string => bare(issuer).replace(/\/[^/]+\/v2\.0$/, '/');
  return bare(given) === bare(claimed) || (isMicrosoft(provider) && anyTenant(given) === anyTenant(claimed));
}

export function discoveryUrlOf({ issuer, discovery_url }: DiscoverySettings): string {
  return discovery_url ?? `${bare(issuer)}/.well-known/openid-configuration`;
}

/** OpenID Connect Discovery. */
export async function discover(settings: DiscoverySettings): Promise<ServerMetadata> {
  const { issuer, provider, discovery_url } = settings;
  const url = discoveryUrlOf(settings);
  const misconfigured = (fault: string, Kind = Failure): Failure =>
    new Kind('provider_error', `the OpenID configuration at ${withoutQuery(url)} ${fault}`, {
      hint: "set the connection's issuer to exactly what the provider's documentation names",
    });

  const document = jsonOf(await fetchDocument(url));
  if (!isJsonObject(document) || typeof document.issuer !== 'string')
    throw misconfigured('is not JSON with an issuer', MissingDocument);
  if (!isSameIssuer(issuer, document.issuer, provider)) {
    const location = discovery_url ? '' : `, and discovery_url to ${url}`;
    throw misconfigured(
      `names another issuer, ${excerpt(document.issuer)}; if that is your provider's, set issuer to it${location}`,
    );
  }
  if (document.issuer.includes(TENANT) && provider !== 'microsoft')
    throw misconfigured("is for every Microsoft tenant; name your own tenant's, or use the provider microsoft");

  const signsWithSecret = listIn(document, 'id_token_signing_alg_values_supported')?.some((alg) =>
    /^HS/.test(`${alg}`),
  );
  const isOptional = {
    authorization_endpoint: false,
    token_endpoint: false,
    jwks_uri: signsWithSecret,
    userinfo_endpoint: true,
  };
  for (const [name, mayBeAbsent] of Object.entries(isOptional)) {
    const endpoint = typeof document[name] === 'string' ? parseStrictUrl(document[name]) : undefined;
    if (endpoint ? !isSecure(endpoint) : document[name] || !mayBeAbsent) throw misconfigured(`has no https ${name}`);
  }
  return document as ServerMetadata;
}
