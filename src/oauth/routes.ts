import Router, { type RouterContext } from '@koa/router';
import type { Context } from 'koa';
import { enabled } from '../directory/access.js';
import type { Failure } from '../http/failure.js';
import { allowAnyOrigin } from '../http/headers.js';
import { forPeople } from '../http/pages.js';
import { type BeginSignIn, describeForOAuth } from './authorizations.js';
import { authorize, resume } from './authorize.js';
import type { OAuthServices } from './client-request.js';
import { type Issuer, type ResourceIssuer, resourceIssuer, rootIssuer } from './issuers.js';
import { metadataOf } from './metadata.js';
import { manageRegistration, register } from './registration.js';
import { token } from './token.js';
import { introspect, revoke } from './token-status.js';

const RESOURCE = '/resources/:resource';
const METADATA_PATHS = ['oauth-authorization-server', 'openid-configuration'].flatMap((name) => [
  `/.well-known/${name}`,
  `/.well-known/${name}${RESOURCE}`,
  `${RESOURCE}/.well-known/${name}`,
]);

export function answerOAuthFailure(ctx: Context, failure: Failure): void {
  ctx.body = { error: failure.error, error_description: describeForOAuth(failure), reason: failure.reason };
}

export function oauthRoutes(services: OAuthServices, beginSignIn: BeginSignIn): Router {
  const { store, limits } = services;
  const router = new Router({ sensitive: true });
  const ofResource = (ctx: RouterContext): Promise<ResourceIssuer> =>
    resourceIssuer(services, ctx.params.resource ?? '');

  /** The provider routes by path too, and knows each endpoint by one spelling. */
  async function issuerAt(ctx: RouterContext, endpoint: string): Promise<Issuer> {
    const issuer = ctx.params.resource === undefined ? rootIssuer(services.base) : await ofResource(ctx);
    ctx.path = issuer.url.slice(services.base.length) + endpoint;
    return issuer;
  }

  function openToPages(paths: string[], methods: string[], handle: (ctx: RouterContext) => Promise<void>): void {
    for (const path of paths) router.register(path, [...methods, 'OPTIONS'], [allowAnyOrigin, handle]);
  }

  openToPages(['/.well-known/jwks.json', '/keys'], ['GET'], async (ctx) => {
    ctx.set('Cache-Control', 'public, max-age=300');
    ctx.body = services.keys.published;
  });

  openToPages(METADATA_PATHS, ['GET'], async (ctx) => {
    const issuer = await issuerAt(ctx, '/.well-known/openid-configuration');
    if (issuer.resource) enabled('resource', issuer.resource);
    ctx.body = metadataOf(services, issuer);
  });

  for (const [name, handle] of Object.entries({ token, revoke, introspect })) {
    const endpoint = `/oauth/${name}`;
    openToPages([endpoint, RESOURCE + endpoint], ['POST'], async (ctx) =>
      handle(services, ctx, await issuerAt(ctx, endpoint)),
    );
  }

  openToPages([`${RESOURCE}/oauth/register`], ['POST'], async (ctx) => {
    await limits.count(ctx, 'registrations');
    await register(store, ctx, await ofResource(ctx));
  });

  openToPages([`${RESOURCE}/oauth/register/:client`], ['GET', 'PUT', 'DELETE'], async (ctx) =>
    manageRegistration(store, ctx, await ofResource(ctx), ctx.params.client ?? ''),
  );

  router.register(
    `${RESOURCE}/oauth/authorize`,
    ['GET', 'POST'],
    [
      forPeople,
      async (ctx) => {
        await limits.count(ctx, 'authorization requests');
        await authorize(services, beginSignIn, ctx, (await issuerAt(ctx, '/oauth/authorize')) as ResourceIssuer);
      },
    ],
  );

  router.get(`${RESOURCE}/oauth/authorize/:interaction`, forPeople, async (ctx) => {
    const issuer = await issuerAt(ctx, `/oauth/authorize/${encodeURIComponent(ctx.params.interaction ?? '')}`);
    await resume(services, ctx, issuer);
  });

  return router;
}
