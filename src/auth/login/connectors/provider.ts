import type { RouterContext } from '@koa/router';
import type { Context } from 'koa';
import { Failure, found } from '../../../core/index.js';
import {
  type Connection,
  callbackUrl,
  connectionUrl,
  EXTERNAL_TYPES,
  type ExternalType,
  findConnection,
  secretOf,
  updateFields,
} from '../../../modules/connections/connections.js';
import { recordSecretRefusal } from '../../../modules/connections/problems.js';
import { needsHostedDomain, ownDomains } from '../../../modules/connections/provider-identity.js';
import { type ConnectionFields, LOGIN_TYPES } from '../../../modules/connections/schemas.js';
import type { Callback, LoginAttempt, ProviderSignIn } from '../../../modules/connections/types/login-type.js';
import { secretRefusalIn } from '../../../modules/connections/types/oauth-client.js';
import { findResource } from '../../../modules/resources/resources.js';
import { traceOf, traceStep } from '../../../platform/events/trace.js';
import { readForm, readQuery, redirect } from '../../../platform/http/index.js';
import { rendersPages } from '../../../platform/pages/pages.js';
import { userTokensIn } from '../../../platform/providers/token-endpoint.js';
import { sealTokens } from '../../downstream/grants.js';
import { grantIdOf } from '../../tokens/grants.js';
import { flowOfState } from '../flow-checks.js';
import { type Flow, flowSecret, resourceIdOf } from '../flows.js';
import { handleProviderResponse } from '../provider-responses.js';
import type { LoginServices } from '../services.js';
import { startAttempt } from '../transitions.js';
import type { Connector } from './connector.js';

// Runs the sign-in of every login type that has `signIn`. Each connection has its own callback URL, so one provider
// cannot respond in place of another.

const UNKNOWN_STATE = {
  message: 'state matches no sign-in at this connection',
  hint: 'the sign-in must begin at the client, and a later attempt voids an earlier one; the user must connect again',
};

type External = Connection<ExternalType>;

const signInOf = (type: ExternalType): ProviderSignIn<ConnectionFields> =>
  LOGIN_TYPES[type].signIn as ProviderSignIn<ConnectionFields>;

function urlsOf(base: string, { id, fields }: Connection): Record<'callbackUrl' | 'metadataUrl', string> {
  return { callbackUrl: callbackUrl(base, id, fields.type), metadataUrl: connectionUrl(base, id, 'metadata') };
}

function attemptOf(
  services: LoginServices,
  ctx: Context,
  flow: Flow,
  connection: External,
): LoginAttempt<ConnectionFields> {
  const { base, store, cache, activity, samlThreads } = services;
  return {
    ...urlsOf(base, connection),
    fields: connection.fields,
    // The flow id lets the callback offer a retry when a later attempt has replaced this attempt.
    state: `${flow.id}.${flowSecret(store, flow, 'state')}`,
    secret: (purpose) => flowSecret(store, flow, purpose),
    needsRefreshToken: flow.approvedConnectionId === connection.id,
    needsHostedDomain: needsHostedDomain(connection),
    async needsRoles() {
      const resource = await cache.get(findResource, resourceIdOf(flow) ?? '');
      return Boolean(connection.fields.role_scopes ?? resource?.fields.role_scopes);
    },
    samlThreads,
    clientSecret: () => secretOf(store, connection),
    domains: () => ownDomains(store.db, connection),
    updateFields: (changes) => cache.change((trx) => updateFields(trx, connection, changes)),
    report: (failure) => activity.failed(traceOf(ctx), 'connection.fetch', failure),
  };
}

async function handleCallback(services: LoginServices, ctx: RouterContext, callback: Callback): Promise<void> {
  traceStep(ctx, 'login.callback');
  const answer = ctx.method === 'POST' ? await readForm(ctx, callback.maxBytes) : readQuery(ctx);
  const { message, hint } = callback.unknownState ?? UNKNOWN_STATE;
  const unknown = new Failure('invalid_state', message, { hint });
  const state = answer.get(callback.stateParameter);
  const started = await flowOfState(services, ctx, ctx.params.connection ?? '', state, unknown);
  await handleProviderResponse(services, ctx, started, {
    types: EXTERNAL_TYPES.filter((type) => signInOf(type).callback === callback),
    content: answer.get(callback.responseParameter) ?? '',
    async verify(flow, connection) {
      const attempt = attemptOf(services, ctx, flow, connection);
      const { claims, tokens } = await signInOf(connection.fields.type)
        .verify(attempt, answer)
        .catch(async (error: unknown) => {
          // Anyone can put an `error` into the callback, so only the token endpoint's own refusal counts.
          const refusal = !answer.get('error') && secretRefusalIn(error);
          if (refusal) await recordSecretRefusal(services.store.db, connection, refusal);
          throw error;
        });
      await recordSecretRefusal(services.store.db, connection, null);
      // The provider's tokens are stored only if the user, in this browser, has approved that for this client.
      const isKept = tokens && attempt.needsRefreshToken;
      return {
        claims,
        sealedTokens: isKept ? await sealTokens(services.store, grantIdOf(flow.id), userTokensIn(tokens)) : undefined,
      };
    },
  });
}

export const provider: Connector<ExternalType> = {
  async redirectToProvider(services, ctx, flow, connection, hints) {
    const attempt = attemptOf(services, ctx, await startAttempt(services.store, flow, connection.id), connection);
    const { url, fields } = await signInOf(connection.fields.type).start(attempt, hints);
    if (fields) services.pages.render(ctx, 'post-onward', { name: connection.fields.name, url, fields });
    else redirect(ctx, url);
  },

  addRoutes(services, router) {
    for (const callback of new Set(EXTERNAL_TYPES.map((type) => signInOf(type).callback)))
      router.register(`/sso/v1/connections/:connection/${callback.path}`, callback.methods, [
        rendersPages,
        (ctx) => handleCallback(services, ctx, callback),
      ]);
    router.get('/sso/v1/connections/:connection/metadata', async (ctx) => {
      const id = ctx.params.connection ?? '';
      const connection = await findConnection(services.store.db, id);
      const xml =
        connection && LOGIN_TYPES[connection.fields.type].signIn?.metadata?.(urlsOf(services.base, connection));
      ctx.type = 'application/xml';
      ctx.body = await found(xml, 'SAML connection', id);
    });
  },
};
