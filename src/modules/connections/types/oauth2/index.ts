import { secureUrl } from '../../../../core/fields.js';
import { field } from '../../../../management/field-info.js';
import { oauth2LoginUrl, redeemOAuth2Code } from '../../../../platform/providers/oauth2.js';
import { fetchFromProvider } from '../../../../platform/providers/requests.js';
import { appleName } from '../../../../platform/providers/tolerance/claims.js';
import { domainOf } from '../../../domains/domains.js';
import type { LoginType } from '../login-type.js';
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

const fields = {
  ...oauthClientFields,
  authorization_url: field(secureUrl, 'Authorization URL', { control: 'url' }),
  token_url: field(secureUrl, 'Token URL', { control: 'url' }),
  userinfo_url: field(secureUrl, 'User info URL', { control: 'url' }),
  revocation_url: field(secureUrl.optional(), 'Revocation URL', {
    control: 'url',
    help: 'Optional. The gateway ends users’ tokens there.',
  }),
};

const identity = (urls: Record<'token_url' | 'userinfo_url', string>): string =>
  `${urls.token_url} ${urls.userinfo_url}`;

export const oauth2: LoginType<typeof fields, OAuthDiscovered> = {
  label: 'OAuth 2',
  description: 'A provider with no OpenID Connect.',
  fields,
  provider: { address: ({ token_url }) => token_url, identity, fields: ['token_url', 'userinfo_url'] },
  resets: oauthFieldsToReset,
  describeDraft: async (draft, before) => describeOAuthDraft(draft, draft.scopes ?? [], before),

  async prepare(draft, saving) {
    const scopes = draft.scopes ?? [];
    const client_secret = await secretToTry(draft, saving, identity(draft) !== identity(saving.before ?? draft));
    if (!client_secret) return { discovered: { scopes } };
    const [tried, notes] = await Promise.all([
      trySecret({ token_endpoint: draft.token_url }, { ...draft, scopes, client_secret }, saving.callbackUrl),
      // The endpoint will refuse a request without a token, but any response shows that the URL is reachable.
      fetchFromProvider(draft.userinfo_url).then(() => undefined, asNotes),
    ]);
    return { notes, ...tried };
  },

  signIn: {
    callback: OAUTH_CALLBACK,
    start: async (attempt, hints) => ({ url: oauth2LoginUrl(attempt.fields, oauthAttemptOf(attempt), hints) }),
    async verify(attempt, answer) {
      const [code, domains] = [codeIn(answer), await attempt.domains()];
      const settings = { ...attempt.fields, client_secret: await attempt.clientSecret() };
      const isWanted = domains.length ? (email: string) => domains.includes(domainOf(email)) : undefined;
      const { claims, tokens } = await redeemOAuth2Code(settings, oauthAttemptOf(attempt), code, isWanted);
      return { claims: { ...appleName(answer.get('user')), ...claims }, tokens };
    },
  },
};
