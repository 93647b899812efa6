import { z } from 'zod';
import { foreignId, secureUrl } from '../../../../core/fields.js';
import { Failure, invalid, msg } from '../../../../core/index.js';
import { field } from '../../../../management/field-info.js';
import { type DiscoverySettings, discover, discoveryUrlOf } from '../../../../platform/providers/discovery.js';
import { checkAnswerIssuer, oidcLoginUrl, redeemOidcCode } from '../../../../platform/providers/oidc.js';
import { isMicrosoft, PRESETS } from '../../../../platform/providers/presets.js';
import { MissingDocument } from '../../../../platform/providers/requests.js';
import { appleName } from '../../../../platform/providers/tolerance/claims.js';
import type { DraftOf, LoginType } from '../login-type.js';
import {
  asNotes,
  codeIn,
  describeOAuthDraft,
  OAUTH_CALLBACK,
  type OAuthDiscovered,
  oauthAttemptOf,
  oauthClientFields,
  oauthFieldsToReset,
  secretToTry,
  trySecret,
} from '../oauth-client.js';

/** People paste the discovery document's URL, or a bare host. */
export function normalizeIssuer(value: unknown): unknown {
  if (typeof value !== 'string') return value;
  return value
    .trim()
    .replace(/\/\.well-known\/openid-configuration\/?$/, '')
    .replace(/^[\w-]+(\.[\w-]+)*\.[a-z]+(\/|$)/i, 'https://$&');
}

const issuer = z.preprocess(
  normalizeIssuer,
  secureUrl.refine(
    (url) => !/[?#]/.test(url),
    "must have no query or fragment; if the URL of the provider's OpenID configuration has one, give that as discovery_url",
  ),
);

const fields = {
  ...oauthClientFields,
  issuer: field(issuer, 'Issuer URL', { control: 'url', placeholder: 'https://id.example.com' }),
  discovery_url: field(secureUrl.optional(), 'Discovery URL', {
    control: 'url',
    help: 'Optional. Only if the provider’s OpenID configuration is not under its issuer, as at Azure AD B2C.',
  }),
  id_jag_tenant: field(foreignId.optional(), 'Tenant in its identity assertions', {
    control: 'code',
    help: 'Only if its ID-JAGs have a tenant claim.',
  }),
};

function scopesToAsk({ provider, scopes, issuer: url }: DraftOf<typeof fields>): string[] {
  // Okta's org server sends groups only for this scope. Its custom servers refuse a scope that nobody defined.
  const isOktaOrg = provider === 'okta' && !url.includes('/oauth2/');
  return [...new Set(['openid', ...(scopes ?? ['email', 'profile', ...(isOktaOrg ? ['groups'] : [])])])];
}

const identity = (settings: DiscoverySettings): string =>
  `${settings.issuer.replace(/\/$/, '')} ${discoveryUrlOf(settings)}`;

/** Throws if discovery failed, except for a preset's URL: that URL can't be mistyped, so the provider is only down. */
function refuseUnlessPreset({ issuer: url, provider, discovery_url }: DiscoverySettings, error: unknown): void {
  if (!(error instanceof Failure)) return;
  if (discovery_url) throw invalid('discovery_url', `does not work: ${error.message}`);
  if (provider && PRESETS[provider].fields.issuer === url) return;
  const advice =
    error instanceof MissingDocument
      ? msg`; if its OpenID configuration is at another URL, set ${{ field: 'discovery_url' }}`
      : '';
  throw invalid('issuer', msg`does not work: ${error.message}${advice}`);
}

export const oidc: LoginType<typeof fields, OAuthDiscovered> = {
  label: 'OpenID Connect',
  description: 'Any provider that has an issuer URL.',
  fields,
  isSingleSignOn: true,
  provider: {
    address: (stored) => stored.issuer,
    identity,
    // Microsoft gives the same user a different subject in each application.
    subjectSource: ({ provider, client_id }) => (isMicrosoft(provider) ? client_id : undefined),
    fields: ['issuer', 'discovery_url'],
  },
  resets: (patch) => [...oauthFieldsToReset(patch), ...(patch.tenant ? ['issuer'] : [])],
  describeDraft: async (draft, before) => describeOAuthDraft(draft, scopesToAsk(draft), before),

  async prepare(draft, saving) {
    if (draft.provider === 'google-workspace' && !draft.organization_id && !draft.allowed_domains.length)
      throw invalid(
        'allowed_domains',
        msg`or ${{ field: 'organization_id' }} is required for Google Workspace: it names the Workspace's domain`,
      );
    const discovered = { scopes: scopesToAsk(draft) };
    const client_secret = await secretToTry(draft, saving, identity(draft) !== identity(saving.before ?? draft));
    if (!client_secret) return { discovered };
    try {
      return await trySecret(await discover(draft), { ...draft, ...discovered, client_secret }, saving.callbackUrl);
    } catch (error) {
      refuseUnlessPreset(draft, error);
      return { discovered, notes: asNotes(error) };
    }
  },

  signIn: {
    callback: OAUTH_CALLBACK,
    async start(attempt, hints) {
      // The `hd` parameter only narrows Google's account chooser. The `hd` claim is checked after the sign-in.
      const [domain, another] = attempt.needsHostedDomain ? await attempt.domains() : [];
      return { url: await oidcLoginUrl(attempt.fields, oauthAttemptOf(attempt), hints, another ? '*' : domain) };
    },
    async verify(attempt, answer) {
      const iss = answer.get('iss');
      if (iss && answer.get('error')) checkAnswerIssuer(await discover(attempt.fields), iss);
      const settings = {
        ...attempt.fields,
        client_secret: await attempt.clientSecret(),
        needsRoles: await attempt.needsRoles(),
      };
      const { claims, tokens } = await redeemOidcCode(settings, oauthAttemptOf(attempt), codeIn(answer), iss);
      return { claims: { ...appleName(answer.get('user')), ...claims }, tokens };
    },
  },
};
