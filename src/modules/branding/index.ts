import { z } from 'zod';
import { text } from '../../core/fields.js';
import { digestOf } from '../../core/index.js';
import { defineSetting } from '../../management/define-setting.js';
import { field } from '../../management/field-info.js';
import type { Db } from '../../platform/database/index.js';
import { type BrandStyle, logoPath } from '../../platform/pages/branding.js';
import { logoSchema, readLogo } from './logo.js';

const fields = z.strictObject({
  name: field(text(100).optional(), 'Name', {
    placeholder: 'Your product',
    help: 'If empty, each page has its MCP server’s name.',
  }),
  color: field(
    text(20)
      .toLowerCase()
      .overwrite((color) => color.replace(/^#?(\w)(\w)(\w)$/, '$1$1$2$2$3$3').replace(/^#?/, '#'))
      .regex(/^#[\da-f]{6}$/, 'must be a hex code such as #3451d1')
      .optional(),
    'Colour',
    {
      control: 'code',
      placeholder: '#3451d1',
      help: 'For buttons. Postern picks readable text for it, in light and in dark.',
    },
  ),
  logo: field(logoSchema.optional(), 'Logo', {
    help: 'PNG, JPEG, GIF, WebP or SVG, up to 256 KiB. Postern serves it itself.',
  }),
});

declare module '../../management/operation.js' {
  interface Services {
    branding: BrandingCache;
  }
}

/** The name, logo and colour of the pages that users see. */
export const branding = defineSetting({
  name: 'branding',
  fields,
  longMember: 'logo',
  shape: fields.omit({ logo: true }).extend({ logo_url: z.string().optional() }).loose(),
  present: ({ logo, ...rest }, { base }) => ({ ...rest, logo_url: logo && base + logoPath(readLogo(logo)) }),
  writeOnly: ({ logo }) => ({ logo: logo && digestOf(logo), drops_logo: logo && digestOf(logo) }),
  reload: (context) => context.branding.reload(),
});

/** Every page needs the branding, so it is kept in memory. */
export class BrandingCache {
  look: BrandStyle = {};

  constructor(readonly db: Db) {}

  async reload(): Promise<void> {
    const { logo, ...rest } = await branding.read(this.db);
    this.look = { ...rest, logo: logo ? readLogo(logo) : undefined };
  }
}
