import { type Door, pageOrElse } from '../door.js';
import { namesOf, pageOf } from '../names.js';
import { addQuestion } from '../questions.js';

const OFFLINE = 'A server that checks offline takes its access tokens until they expire.';

export function addConsents(door: Door): void {
  addQuestion(door, '/dashboard/consents/:id/revoke', async (visit) => {
    const consent = await visit.api.consents.get(visit.param());
    const names = await namesOf(visit.db, [consent]);
    const [user, server] = [names.of('user', consent.user_id)?.text, names.of('resource', consent.resource_id)?.text];
    const back = pageOrElse(visit.query('back'), pageOf('user', consent.user_id));
    return {
      frame: { section: 'users', title: 'Revoke this consent?' },
      effects: () => [
        `“${consent.client_name || 'Unnamed client'}” can no longer use “${server}” as ${user}.`,
        `Its refresh tokens stop working now. ${OFFLINE}`,
        'The user can allow it again.',
      ],
      button: 'Revoke consent',
      cancelUrl: back,
      act: () => visit.api.consents.delete(consent.id).then(() => visit.done(back, 'The consent is revoked.')),
    };
  });
}
