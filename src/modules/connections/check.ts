import { Failure } from '../../core/failure.js';
import { invalid } from '../../core/fields.js';
import { discover, listIn } from '../../platform/providers/discovery.js';
import type { SecretMethod } from '../../platform/providers/oauth-client.js';
import { PRESETS } from '../../platform/providers/presets.js';
import { askProvider } from '../../platform/providers/requests.js';
import { fetchIdpMetadata, readIdpMetadata } from '../../platform/providers/saml-metadata.js';
import { findSecretMethod } from '../../platform/providers/token-endpoint.js';
import type { ConnectionFields } from './connections.js';
import type { Draft } from './schemas.js';

// What is tried at the provider when a connection is saved. It runs outside any transaction.

const OIDC_SCOPES = ['openid', 'email', 'profile'];

export interface Checked<Fields> {
  fields: Fields;
  /** What is wrong, but may be mended at the provider and not here. */
  notes: string[];
}

export function scopesFor({ type, provider, scopes, ...rest }: Draft<'oidc' | 'oauth2'>): string[] {
  if (type === 'oauth2') return scopes ?? [];
  // Okta's org server sends groups only for this scope. Its custom servers refuse a scope that nobody defined.
  const isOktaOrg = provider === 'okta' && 'issuer' in rest && !rest.issuer.includes('/oauth2/');
  return [...new Set(['openid', ...(scopes ?? [...OIDC_SCOPES, ...(isOktaOrg ? ['groups'] : [])])])];
}

/** A preset's own URL is not mistyped, so its provider is only down. */
function refuseUnlessPreset({ issuer, provider, discovery_url }: ConnectionFields<'oidc'>, { message }: Failure): void {
  if (discovery_url) throw invalid(`discovery_url does not work: ${message}`);
  if (provider && PRESETS[provider].fields.issuer === issuer) return;
  const isMissing = /answered 4\d\d|is not JSON/.test(message);
  const advice = isMissing ? '; if its OpenID configuration is at another URL, set discovery_url' : '';
  throw invalid(`issuer does not work: ${message}${advice}`);
}

export async function checkOAuthClient(
  fields: ConnectionFields<'oidc' | 'oauth2'>,
  secret: string,
  callbackUrl: string,
): Promise<Checked<ConnectionFields>> {
  const settings = { ...fields, client_secret: secret };
  const noted = (error: unknown): Checked<ConnectionFields> => {
    if (error instanceof Failure) return { fields, notes: [`nobody can sign in yet: ${error.message}`] };
    throw error;
  };

  let server: { token_endpoint: string };
  try {
    server = settings.type === 'oauth2' ? { token_endpoint: settings.token_url } : await discover(settings);
  } catch (error) {
    if (error instanceof Failure && fields.type === 'oidc') refuseUnlessPreset(fields, error);
    return noted(error);
  }

  const prefersPost = listIn(server, 'token_endpoint_auth_methods_supported')?.includes('client_secret_post');
  const both: SecretMethod[] = prefersPost
    ? ['client_secret_post', 'client_secret_basic']
    : ['client_secret_basic', 'client_secret_post'];
  const methods = fields.token_endpoint_auth_method ? [fields.token_endpoint_auth_method] : both;
  const [checked, userinfo] = await Promise.all([
    findSecretMethod(server.token_endpoint, settings, callbackUrl, methods).then(
      (method) => ({ fields: { ...fields, token_endpoint_auth_method: method }, notes: [] }),
      noted,
    ),
    // With no token it will refuse, which shows that it is there.
    fields.type === 'oauth2' ? askProvider(fields.userinfo_url).then(() => undefined, noted) : undefined,
  ]);
  return checked.notes.length || !userinfo ? checked : { ...checked, notes: userinfo.notes };
}

export async function loadIdp({
  idp_metadata_url: url,
  idp_metadata_xml: xml,
}: Draft<'saml'>): Promise<ConnectionFields<'saml'>['idp']> {
  if (!url === !xml) throw invalid('idp_metadata_url or idp_metadata_xml is required, and not both');
  try {
    return { ...(url ? await fetchIdpMetadata(url) : readIdpMetadata(xml ?? '')), fetchTime: Date.now() };
  } catch (error) {
    const { message } = error as Error;
    if (!url) throw invalid(`idp_metadata_xml ${message}`);
    throw invalid(
      `idp_metadata_url does not work: ${error instanceof Failure ? message : `what it serves ${message}`}`,
    );
  }
}
