import type { JsonObject } from '../../../core/index.js';
import type { Inspection } from '../../../management/entity.js';
import { operators } from '../../../modules/operators/index.js';
import { needsCurrentPassword } from '../../../modules/operators/passwords.js';
import { operatorPolicy } from '../../../modules/operators/policy.js';
import { endOwnSession, listOwnSessions, updateProfile } from '../../../modules/operators/profile.js';
import type { Session } from '../../../modules/operators/sessions.js';
import { MIN_PASSWORD_LENGTH } from '../../../modules/passwords/rules.js';
import { path } from '../../../sdk/management.js';
import { Inputs, PASSWORD } from '../forms/fields.js';
import { addEditForm } from '../forms/form.js';
import { type Columns, pagedTable, pagingOf } from '../lists.js';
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

async function save(request: DashboardRequest, changes: JsonObject): Promise<void> {
  const { password, current_password: _, ...profile } = changes;
  const isChanged = Object.keys(profile).length > 0;
  if (isChanged || password) await request.run(updateProfile, { body: changes });
  if (password) return request.done(PROFILE, 'Your password is set, and any other session of yours has ended.');
  await request.done(PROFILE, isChanged ? 'Your profile is saved.' : 'Nothing was changed.');
}

const inputs = new Inputs(operators.fields);

export function addProfile(router: DashboardRouter): void {
  const inspectOwn = (request: DashboardRequest): Promise<Inspection> =>
    request.run(operators.inspect, { params: { operator_id: request.signedIn.operator.id } });
  addEditForm(router, PROFILE, updateProfile, inspectOwn, async (request, values) => {
    const { operator, session } = request.signedIn;
    const current = {
      ...PASSWORD,
      name: 'current_password',
      label: 'Current password',
      autocomplete: 'current-password',
    };
    const help = `At least ${MIN_PASSWORD_LENGTH} characters. A few words make a good one.`;
    const sessions = await request.run(listOwnSessions, { query: pagingOf(request) });
    return {
      frame: { section: 'profile', title: 'Your profile' },
      view: 'profile',
      data: {
        sessions: await pagedTable(request, sessionColumns(session.id), sessions),
        hasFactor: operator.sealedTotpKey !== undefined,
        policy: (await request.run(operatorPolicy.get)).operator_policy,
      },
      sections: [
        {
          fields: [inputs.get('name'), inputs.get('email', { autocomplete: 'username', help: 'You sign in with it.' })],
        },
        {
          title: operator.passwordHash ? 'Change your password' : 'Set a password',
          intro: operator.passwordHash ? undefined : 'Without one, you need a new link each time.',
          fields: [
            ...(needsCurrentPassword(request.signedIn) ? [current] : []),
            { ...PASSWORD, name: 'password', label: 'New password', autocomplete: 'new-password', help },
          ],
        },
      ],
      values,
      save: (changes) => save(request, changes),
    };
  });

  router.action(`${PROFILE}/sessions/:id/end`, endOwnSession, async (request) => {
    await request.run(endOwnSession, { params: { session_id: request.param() } });
    await request.done(PROFILE, 'The session has ended.');
  });
}
