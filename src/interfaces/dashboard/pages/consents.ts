import { addConfirmation } from '../confirmations.js';
import { namesOf, pageOf } from '../names.js';
import { type DashboardRouter, safeReturnUrl } from '../router.js';

export function addConsents(router: DashboardRouter): void {
  addConfirmation(router, '/dashboard/consents/:id/revoke', async (request) => {
    const consent = await request.api.consents.get(request.param());
    const names = await namesOf(request, [consent]);
    const [user, server] = [names.of('user', consent.user_id)?.text, names.of('resource', consent.resource_id)?.text];
    const back = safeReturnUrl(request.query('back'), pageOf('user', consent.user_id));
    return {
      frame: { section: 'users', title: 'Revoke this consent?' },
      effects: () => [
        `“${consent.client_name || 'Unnamed client'}” can no longer use “${server}” as ${user}.`,
        'Its refresh tokens stop working now. A server that checks offline takes its access tokens until they expire.',
        'The user can allow it again.',
      ],
      button: 'Revoke consent',
      cancelUrl: back,
      act: () => request.api.consents.delete(consent.id),
      success: 'The consent is revoked.',
    };
  });
}
