import Router, { type RouterContext, type RouterMiddleware } from '@koa/router';
import type { Context } from 'koa';
import { type EventType, Failure } from '../../core/index.js';
import { addToTrace, traceStep } from '../../platform/events/trace.js';
import { allowAnyOrigin, requestIdOf } from '../../platform/http/index.js';
import { rendersPages } from '../../platform/pages/pages.js';
import { enabled } from '../access/access.js';
import { ROOT_KEY } from '../tokens/authority.js';
import { type BeginSignIn, describeForOAuth } from './authorizations.js';
import { authorize, resume } from './authorize.js';
import { getIssuer, type Issuer } from './issuers.js';
import { metadataOf } from './metadata.js';
import { manageRegistration, register } from './registration.js';
import type { OAuthServices } from './services.js';
import { token } from './token.js';
import { introspect, revoke } from './token-status.js';
import { userinfo } from './userinfo.js';

const RESOURCE = '/resources/:resource';
const KEY_PATHS = ['/.well-known/jwks.json', '/keys'];
const METADATA_PATHS = ['oauth-authorization-server', 'openid-configuration'].flatMap((name) => [
  `/.well-known/${name}`,
  `/.well-known/${name}${RESOURCE}`,
  `${RESOURCE}/.well-known/${name}`,
  // Some URL libraries add a trailing slash to the issuer before the client appends this path.
  `//.well-known/${name}`,
  `${RESOURCE}//.well-known/${name}`,
]);

export function sendOAuthError(ctx: Context, failure: Failure): void {
  ctx.body = {
    error: failure.error,
    error_description: describeForOAuth(failure),
    reason: failure.reason,
    request_id: requestIdOf(ctx),
  };
}

export function oauthRoutes(services: OAuthServices, beginSignIn: BeginSignIn): Router {
  const router = new Router({ sensitive: true });
  type Handler = (services: OAuthServices, ctx: RouterContext, issuer: Issuer) => Promise<void>;

  /** Names the step for its events, and finds the issuer that the path names. */
  const atIssuer =
    (step: EventType, handle: (ctx: RouterContext, issuer: Issuer) => Promise<void>): RouterMiddleware =>
    async (ctx) => {
      const { resource } = ctx.params;
      addToTrace(traceStep(ctx, step), { resourceId: resource });
      // A %2F in a resource's place must not name the root.
      if (resource === ROOT_KEY) throw new Failure('unknown_resource', 'there is no resource with the id /');
      await handle(ctx, await getIssuer(services, resource ?? ROOT_KEY));
    };

  /** Serves an endpoint at the root and at each resource's issuer. */
  function endpoint(path: string, methods: string[], before: RouterMiddleware, step: EventType, handle: Handler): void {
    const allowed = before === allowAnyOrigin ? [...methods, 'OPTIONS'] : methods;
    const serve = atIssuer(step, (ctx, issuer) => handle(services, ctx, issuer));
    for (const prefix of ['', RESOURCE]) router.register(prefix + path, allowed, [before, serve]);
  }

  const publishKeys: RouterMiddleware = (ctx) => {
    ctx.set('Cache-Control', 'public, max-age=300');
    ctx.body = services.keys.published;
  };
  const publishMetadata = atIssuer('metadata.read', async (ctx, issuer) => {
    if (issuer.resource) enabled('resource', issuer.resource);
    ctx.body = metadataOf(services, issuer);
  });
  for (const path of KEY_PATHS) router.register(path, ['GET', 'OPTIONS'], [allowAnyOrigin, publishKeys]);
  for (const path of METADATA_PATHS) router.register(path, ['GET', 'OPTIONS'], [allowAnyOrigin, publishMetadata]);

  endpoint('/oauth/token', ['POST'], allowAnyOrigin, 'token.request', token);
  endpoint('/oauth/revoke', ['POST'], allowAnyOrigin, 'token.revoke', revoke);
  endpoint('/oauth/introspect', ['POST'], allowAnyOrigin, 'token.introspect', introspect);
  endpoint('/oauth/userinfo', ['GET', 'POST'], allowAnyOrigin, 'userinfo.read', userinfo);

  endpoint('/oauth/register', ['POST'], allowAnyOrigin, 'client.register', register);
  endpoint('/oauth/register/:client', ['GET', 'PUT', 'DELETE'], allowAnyOrigin, 'client.register', manageRegistration);

  endpoint('/oauth/authorize', ['GET', 'POST'], rendersPages, 'authorization.request', (...request) =>
    authorize(...request, beginSignIn),
  );
  endpoint('/oauth/authorize/:interaction', ['GET'], rendersPages, 'authorization.code', resume);

  return router;
}
