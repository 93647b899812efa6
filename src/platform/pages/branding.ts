import Router from '@koa/router';
import { Failure } from '../../core/index.js';
import { cacheForever, extendContentPolicy } from '../http/index.js';
import { themeOf } from './theme.js';

// The operator's branding on the pages that users see.

export interface Logo {
  type: string;
  bytes: Buffer;
  version: string;
}

export interface BrandStyle {
  name?: string;
  /** As #rrggbb. */
  color?: string;
  logo?: Logo;
}

export const logoPath = ({ version }: Logo): string => `/branding/logo?v=${version}`;

/** The values for views/layout.njk. A resource that has its own logo shows that logo and its own name. */
export function brandingFor(
  { name, color, logo }: BrandStyle,
  resource?: { name: string; logo_uri?: string },
): Partial<Record<'name' | 'logo' | 'theme', string>> {
  const theme = color && `/branding/${color.slice(1)}.css`;
  if (resource?.logo_uri) return { name: resource.name, logo: resource.logo_uri, theme };
  return { name: name ?? resource?.name, logo: logo && logoPath(logo), theme };
}

export function brandingRoutes(branding: { look: BrandStyle }): Router {
  return new Router()
    .get('/branding/logo', (ctx) => {
      const { logo } = branding.look;
      if (!logo) throw new Failure('not_found', 'there is no logo');
      // The URL may name a newer logo that only another node has loaded, so cache only a matching version.
      if (ctx.query.v === logo.version) cacheForever(ctx);
      // An SVG file can run scripts when it is opened directly, so it is sandboxed.
      extendContentPolicy(ctx, "style-src 'unsafe-inline'; img-src data:; sandbox");
      ctx.type = logo.type;
      ctx.body = logo.bytes;
    })
    .get(/^\/branding\/([\da-f]{6})\.css$/, (ctx) => {
      ctx.set('Cache-Control', 'public, max-age=86400');
      ctx.type = 'css';
      ctx.body = themeOf(`#${ctx.captures?.[0]}`);
    });
}
