import { branding } from '../../../modules/branding/index.js';
import { logoSchema } from '../../../modules/branding/logo.js';
import { brandingFor } from '../../../platform/pages/branding.js';
import { Inputs, TOGGLE } from '../forms/fields.js';
import { addEditForm } from '../forms/form.js';
import type { DashboardRouter } from '../router.js';
import { SETTINGS, SETTINGS_FRAME } from './settings.js';

const PAGE = `${SETTINGS}/branding`;

const inputs = new Inputs(branding.fields);

/** A browser clears a file input when the form is shown again, so a hidden input keeps the file. */
const LOGO = inputs.get('logo', { control: 'image', show: () => [], read: (typed) => typed.find(Boolean) ?? null });

const SAMPLE = {
  client: { name: 'Example app', isUnverified: true },
  user: { name: 'Example user', email: 'user@example.com' },
  scopes: [{ name: 'todo:read', description: 'Read your todos', isTicked: true }],
  destination: { kind: 'https', label: 'app.example.com' },
  isPreview: true,
};

export function addBranding(router: DashboardRouter): void {
  addEditForm(
    router,
    PAGE,
    branding.update,
    (request) => request.run(branding.inspect),
    async (request, values) => {
      // This also updates the copy in memory, which may lack a change that another node has just made.
      await request.run(branding.get);
      const { look } = request.services.branding;
      const pendingLogo = logoSchema.safeParse(LOGO.read(request.form.typed('logo'))).data;
      const removal = look.logo ? [{ name: 'drops_logo', label: 'Remove the logo', ...TOGGLE }] : [];
      return {
        frame: SETTINGS_FRAME,
        view: 'branding',
        data: { saved: brandingFor(look), pendingLogo },
        sections: [
          {
            intro: 'How the pages look on which your users sign in, allow access and see their apps.',
            fields: [inputs.get('name'), inputs.get('color', { control: 'color' }), LOGO, ...removal],
          },
        ],
        values,
        async save({ drops_logo, ...changes }) {
          const patch = { ...(drops_logo ? { logo: null } : {}), ...changes };
          if (!Object.keys(patch).length) return request.done(PAGE, 'Nothing was changed.');
          await request.call('PATCH', '/branding', patch);
          await request.done(PAGE, 'The branding is saved.');
        },
      };
    },
  );

  router.page(`${PAGE}/preview`, async ({ ctx, services }) => {
    ctx.state.page = { brand: { name: 'Todo MCP' } };
    services.pages.render(ctx, 'consent', SAMPLE);
  });
}
