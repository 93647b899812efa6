export const PROVIDERS = ['google', 'github', 'microsoft', 'okta', 'entra', 'google-workspace'] as const;
export type Provider = (typeof PROVIDERS)[number];

interface Preset {
  name: string;
  /** Anyone can get an account there. */
  isSocial?: true;
  types: string[];
  /** Default fields for the first of `types`. The operator's own values override these defaults. */
  fields: Record<string, unknown>;
}

const GOOGLE = { issuer: 'https://accounts.google.com' };
export const MICROSOFT_LOGIN = 'https://login.microsoftonline.com';

/** How the entity ID in Entra ID's SAML metadata begins. */
export const ENTRA_ENTITY = 'https://sts.windows.net/';

export const PRESETS: Record<Provider, Preset> = {
  google: { name: 'Google', isSocial: true, types: ['oidc', 'saml'], fields: GOOGLE },
  'google-workspace': { name: 'Google Workspace', types: ['oidc', 'saml'], fields: GOOGLE },
  microsoft: {
    name: 'Microsoft',
    isSocial: true,
    types: ['oidc'],
    fields: { issuer: `${MICROSOFT_LOGIN}/common/v2.0` },
  },
  entra: { name: 'Microsoft Entra ID', types: ['oidc', 'saml'], fields: {} },
  okta: { name: 'Okta', types: ['oidc', 'saml'], fields: {} },
  github: {
    name: 'GitHub',
    isSocial: true,
    types: ['oauth2'],
    fields: {
      authorization_url: 'https://github.com/login/oauth/authorize',
      token_url: 'https://github.com/login/oauth/access_token',
      userinfo_url: 'https://api.github.com/user',
      scopes: ['user:email'],
      token_endpoint_auth_method: 'client_secret_post',
    },
  },
};

/** Detects a provider by URL, because its rules must apply even if the operator did not name the provider. */
export function providerAt(url: unknown): Provider | undefined {
  if (typeof url !== 'string' || !URL.canParse(url.trim())) return undefined;
  const { origin, pathname } = new URL(url.trim());
  if (origin === GOOGLE.issuer) return 'google';
  if (origin === 'https://github.com') return 'github';
  if (origin !== MICROSOFT_LOGIN) return undefined;
  return /^\/(common|organizations|consumers|9188040d-6c67-4c5b-b112-36a304b66dad)\b/i.test(pathname)
    ? 'microsoft'
    : 'entra';
}

export function isMicrosoft(provider: Provider | undefined): boolean {
  return provider === 'microsoft' || provider === 'entra';
}

export function isGoogle(provider: Provider | undefined): boolean {
  return provider === 'google' || provider === 'google-workspace';
}

/** Whether anyone can get an account at a connection's provider. Google's SAML serves only one company. */
export function isSocial({ type, provider }: { type: string; provider?: Provider }): boolean {
  return type !== 'saml' && provider !== undefined && PRESETS[provider].isSocial === true;
}
