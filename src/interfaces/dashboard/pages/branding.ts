import { logoSchema } from '../../../modules/branding/branding.js';
import { brandingFor } from '../../../platform/pages/branding.js';
import * as field from '../forms/fields.js';
import { addEditForm } from '../forms/form.js';
import { storedBranding } from '../forms/stored.js';
import type { DashboardRouter } from '../router.js';
import { SETTINGS, SETTINGS_FRAME } from './settings.js';

const PAGE = `${SETTINGS}/branding`;

const COLOR: field.Field = {
  ...field.code('color', 'Colour', {
    placeholder: '#3451d1',
    help: 'For buttons. Postern picks readable text for it, in light and in dark.',
  }),
  control: 'color',
};

/** A browser forgets a chosen file when its form comes back, so the form carries it in a second input. */
const LOGO: field.Field = {
  name: 'logo',
  label: 'Logo',
  control: 'image',
  help: 'PNG, JPEG, GIF, WebP or SVG, up to 256 KiB. Postern serves it itself.',
  show: () => [],
  read: (typed) => typed.find(Boolean) ?? null,
};

const SAMPLE = {
  client: { name: 'Example app', isUnverified: true },
  user: { name: 'Example user', email: 'user@example.com' },
  scopes: [{ name: 'todo:read', description: 'Read your todos' }],
  destination: { kind: 'https', label: 'app.example.com' },
  isPreview: true,
};

export function addBranding(router: DashboardRouter): void {
  addEditForm(router, PAGE, storedBranding, async (request) => {
    // The copy in memory may lack a change that another node has just made.
    await request.services.branding.reload();
    const { look } = request.services.branding;
    const carried = logoSchema.safeParse(LOGO.read(request.form.typed('logo'))).data;
    const removal = look.logo ? [field.toggle('drops_logo', 'Remove the logo')] : [];
    const name = field.text('name', 'Name', {
      placeholder: 'Your product',
      help: 'If empty, each page has its MCP server’s name.',
    });
    return {
      frame: SETTINGS_FRAME,
      view: 'branding',
      data: { saved: brandingFor(look), carried },
      sections: [
        {
          intro: 'How the pages look on which your users sign in, allow access and see their apps.',
          fields: [name, COLOR, LOGO, ...removal],
        },
      ],
      values: look,
      submit: 'Save changes',
      async save({ drops_logo, ...changes }) {
        const patch = { ...(drops_logo ? { logo: null } : {}), ...changes };
        if (!Object.keys(patch).length) return request.done(PAGE, 'Nothing was changed.');
        await request.call('PATCH', '/branding', patch);
        await request.done(PAGE, 'The branding is saved.');
      },
    };
  });

  router.page(`${PAGE}/preview`, async ({ ctx, services }) => {
    ctx.state.page = { brand: { name: 'Todo MCP' } };
    services.pages.render(ctx, 'consent', SAMPLE);
  });
}
