import { ASSERTION_ALGS } from '../../modules/clients/public-keys.js';
import { acceptsMetadataDocuments, OPENID_SCOPES, scopeNames } from '../../modules/resources/resources.js';
import { DPOP_ALGS } from '../../sdk/dpop.js';
import type { Authority } from '../tokens/authority.js';
import { OPENID_CLAIMS } from '../tokens/openid.js';
import { grantTypesAt } from './grant-types.js';
import type { Issuer } from './issuers.js';
import { AUTH_METHODS } from './supported.js';

/** RFC 8414 and OpenID Connect Discovery in one document. It lists only what works. */
export function metadataOf({ base, keys }: Authority, issuer: Issuer): object {
  const { url, resource } = issuer;
  const endpoints = Object.entries({ token: 'token', revocation: 'revoke', introspection: 'introspect' });
  const fields = resource?.fields;
  return {
    issuer: url,
    jwks_uri: `${base}/.well-known/jwks.json`,
    ...Object.fromEntries(
      endpoints.flatMap(([name, path]) => [
        [`${name}_endpoint`, `${url}/oauth/${path}`],
        [`${name}_endpoint_auth_methods_supported`, AUTH_METHODS],
        [`${name}_endpoint_auth_signing_alg_values_supported`, ASSERTION_ALGS],
      ]),
    ),
    authorization_endpoint: `${url}/oauth/authorize`,
    registration_endpoint: fields?.disable_dynamic_client_registration ? undefined : `${url}/oauth/register`,
    client_id_metadata_document_supported: !fields || acceptsMetadataDocuments(fields),
    userinfo_endpoint: `${url}/oauth/userinfo`,
    scopes_supported: [...new Set([...(fields ? scopeNames(fields) : []), ...OPENID_SCOPES])],
    grant_types_supported: grantTypesAt(issuer),
    authorization_grant_profiles_supported: fields?.enable_id_jag
      ? ['urn:ietf:params:oauth:grant-profile:id-jag']
      : undefined,
    response_types_supported: ['code'],
    response_modes_supported: ['query'],
    code_challenge_methods_supported: ['S256'],
    authorization_response_iss_parameter_supported: true,
    dpop_signing_alg_values_supported: fields?.enable_dpop ? DPOP_ALGS : undefined,
    request_uri_parameter_supported: false,
    subject_types_supported: ['public'],
    claims_supported: Object.values(OPENID_CLAIMS).flat(),
    id_token_signing_alg_values_supported: [keys.alg],
    service_documentation: fields?.documentation_uri,
  };
}
