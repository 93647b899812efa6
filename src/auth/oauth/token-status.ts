import type { Context } from 'koa';
import { Failure } from '../../core/index.js';
import type { Client } from '../../modules/clients/clients.js';
import { hasScope } from '../../modules/credentials/credentials.js';
import { addToTrace, traceOf } from '../../platform/events/trace.js';
import { relatedIdsOf } from '../tokens/grants.js';
import { type PresentedToken, readPresentedToken } from '../tokens/presented-tokens.js';
import { authenticateClient } from './authenticate-client.js';
import type { Issuer } from './issuers.js';
import type { OAuthServices } from './services.js';
import { readClientForm } from './tolerance/client-authentication.js';

/** The token in the request, if the caller may know about it. Any other token is treated as unknown. */
async function requestedToken(
  services: OAuthServices,
  ctx: Context,
  issuer: Issuer,
  name: 'revoke' | 'introspect',
  mayAskAboutOthers: (client: Client) => boolean,
): Promise<PresentedToken | undefined> {
  const form = await readClientForm(ctx);
  const { client } = await authenticateClient(services, ctx, { issuer, name }, form);
  const value = form.get('token');
  if (value === undefined) throw new Failure('invalid_request', 'token is required');

  const token = await readPresentedToken(services, value.trim());
  if (!token || (issuer.resource && token.resourceId !== issuer.resource.id)) return undefined;
  const isOwn = token.clientId === client.id && (token.issuer ?? issuer.key) === issuer.key;
  if (isOwn || mayAskAboutOthers(client)) return token;
  const failure = new Failure(
    'invalid_token',
    "the token is another client's or another issuer's, and was treated as unknown",
    { hint: 'a client must use the issuer that it signed in at; asking about others needs postern:introspect' },
  );
  services.activity.failed(traceOf(ctx), traceOf(ctx).type ?? 'request', failure);
  return undefined;
}

/** RFC 7662 */
export async function introspect(services: OAuthServices, ctx: Context, issuer: Issuer): Promise<void> {
  const token = await requestedToken(
    services,
    ctx,
    issuer,
    'introspect',
    ({ kind, fields }) => kind === 'credential' && hasScope(fields.scopes, ['postern:introspect']),
  );
  const description = await token?.describe().catch((error: unknown) => {
    if (!(error instanceof Failure)) throw error;
    if (token.grant)
      services.activity.failed(addToTrace(traceOf(ctx), relatedIdsOf(token.grant)), 'token.introspect', error);
  });
  ctx.body = description ? { ...description, active: true } : { active: false };
}

/** RFC 7009. The answer is the same for a token that is unknown or someone else's. */
export async function revoke(services: OAuthServices, ctx: Context, issuer: Issuer): Promise<void> {
  const token = await requestedToken(services, ctx, issuer, 'revoke', () => false);
  ctx.body = '';
  if (!token) return;
  const trace = addToTrace(traceOf(ctx), token.grant ? relatedIdsOf(token.grant) : {});
  const message = `the client revoked ${token.grant ? 'its grant' : 'a token'}`;
  await services.store.db.transaction().execute(async (trx) => {
    await token.revoke(trx);
    await services.activity.changed(trx, trace, 'token.revoke', message);
  });
}
