import { consents } from '../../../modules/consents/index.js';
import { path } from '../../../sdk/management.js';
import { addConfirmation } from '../confirmations.js';
import { namesOf, pageOf } from '../names.js';
import { type DashboardRouter, safeReturnUrl } from '../router.js';

export function addConsents(router: DashboardRouter): void {
  addConfirmation(router, '/dashboard/consents/:id/revoke', consents.delete, async (request) => {
    const consent = await request.api.consents.get(request.param());
    const names = await namesOf(request, [consent]);
    const [user, server] = [names.of('user', consent.user_id)?.text, names.of('resource', consent.resource_id)?.text];
    const back = safeReturnUrl(request.query('back'), pageOf('user', consent.user_id));
    return {
      frame: { section: 'users', title: 'Revoke this consent?' },
      effects: async () => [
        `“${consent.client_name || 'Unnamed client'}” can no longer use “${server}” as ${user}.`,
        ...(await request.preview('DELETE', consents.path + path`/${consent.id}`)),
        'The user can allow it again.',
      ],
      button: 'Revoke consent',
      cancelUrl: back,
      act: () => request.api.consents.delete(consent.id),
      success: 'The consent is revoked.',
    };
  });
}
