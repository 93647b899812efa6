import { getOperator } from '../../../modules/operators/operators.js';
import { hashNewPassword, needsCurrentPassword, storePassword } from '../../../modules/operators/passwords.js';
import { getPolicy } from '../../../modules/operators/policy.js';
import { endSession, listSessions, type Session } from '../../../modules/operators/sessions.js';
import { MIN_PASSWORD_LENGTH } from '../../../modules/passwords/rules.js';
import { traceOf } from '../../../platform/events/trace.js';
import type { JsonObject } from '../../../platform/http/input.js';
import { path } from '../../../sdk/management.js';
import { password, text } from '../forms/fields.js';
import { addEditForm } from '../forms/form.js';
import { storedRow } from '../forms/stored.js';
import { type Columns, pagedTable, pageWanted } from '../lists.js';
import type { DashboardRequest } from '../request.js';
import { type DashboardRouter, PROFILE } from '../router.js';

const BROWSERS = Object.entries({ Edge: /Edg\//, Firefox: /Firefox\//, Chrome: /Chrome\//, Safari: /Safari\// });
const SYSTEMS = Object.entries({
  iOS: /iPhone|iPad/,
  Android: /Android/,
  Windows: /Windows/,
  macOS: /Mac OS/,
  Linux: /Linux/,
});

function deviceName(userAgent: string): string {
  const names = [BROWSERS, SYSTEMS].flatMap((list) => list.find(([, pattern]) => pattern.test(userAgent))?.[0] ?? []);
  return names.join(' on ') || userAgent || 'Unknown browser';
}

const sessionColumns = (ownId: string): Columns<Session> => ({
  Browser: ({ id, user_agent, address }) => ({
    text: deviceName(user_agent),
    code: address,
    badges: id === ownId ? [['good', 'This one']] : [],
  }),
  'Signed in': ({ create_time }) => ({ time: create_time }),
  'Last seen': ({ last_used_time }) => ({ time: last_used_time }),
  _Actions: ({ id }) =>
    id === ownId ? {} : { button: { label: 'End', url: PROFILE + path`/sessions/${id}/end`, isPost: true } },
});

/** All is checked before anything is saved. */
async function save(
  request: DashboardRequest,
  { password: wanted, current_password, ...profile }: JsonObject,
): Promise<void> {
  const { services, signedIn, ctx } = request;
  const { id, fields } = signedIn.operator;
  const email = 'email' in profile ? profile.email : fields.email;
  const hash =
    typeof wanted === 'string' &&
    (await hashNewPassword(services, ctx, signedIn, { email, wanted, current: current_password }));
  const isChanged = Object.keys(profile).length > 0;
  if (isChanged) await request.call('PATCH', path`/operators/${id}`, profile);
  if (!hash) return request.done(PROFILE, isChanged ? 'Your profile is saved.' : 'Nothing was changed.');
  await storePassword(request.db, signedIn, hash);
  await services.activity.changed(traceOf(ctx), 'operator.set_password', 'set a dashboard password');
  await request.done(PROFILE, 'Your password is set, and any other session of yours has ended.');
}

export function addProfile(router: DashboardRouter): void {
  const readStored = storedRow('operator', ({ signedIn }) => signedIn.operator.id);
  addEditForm(router, PROFILE, readStored, async (request) => {
    const { operator, session } = request.signedIn;
    const current = password('current_password', 'Current password', { autocomplete: 'current-password' });
    const help = `At least ${MIN_PASSWORD_LENGTH} characters. A few words make a good one.`;
    const sessions = await listSessions(request.db, operator.id, pageWanted(request));
    return {
      frame: { section: 'profile', title: 'Your profile' },
      view: 'profile',
      data: {
        sessions: await pagedTable(request, sessionColumns(session.id), sessions),
        hasFactor: operator.sealedTotpKey !== undefined,
        policy: await getPolicy(request.db),
      },
      sections: [
        {
          fields: [
            text('name', 'Name'),
            text('email', 'Email', { autocomplete: 'username', help: 'You sign in with it.' }),
          ],
        },
        {
          title: operator.passwordHash ? 'Change your password' : 'Set a password',
          intro: operator.passwordHash ? undefined : 'Without one, you need a new link each time.',
          fields: [
            ...(needsCurrentPassword(request.signedIn) ? [current] : []),
            password('password', 'New password', { autocomplete: 'new-password', help }),
          ],
        },
      ],
      values: (await getOperator(request.db, operator.id)).fields,
      submit: 'Save changes',
      save: (changes) => save(request, changes),
    };
  });

  router.action(`${PROFILE}/sessions/:id/end`, async (request) => {
    if (await endSession(request.db, request.signedIn.operator.id, request.param()))
      await request.services.activity.changed(
        traceOf(request.ctx),
        'operator.sign_out',
        'ended another dashboard session',
      );
    await request.done(PROFILE, 'The session has ended.');
  });
}
