import { z } from 'zod';
import { prepareChange, saveObject } from '../../management/objects.js';
import { changesIn, defineOperation, titleOf } from '../../management/operation.js';
import { pageQuery, readPage } from '../../management/paging.js';
import { checkVersion, storeReceipt } from '../../management/versions.js';
import { lockRow } from '../../platform/database/index.js';
import { operators } from './index.js';
import { getOperator, operatorSchema } from './operators.js';
import { hashNewPassword, storePassword } from './passwords.js';
import { endSession, signedInOf } from './sessions.js';

// Operations on an operator's own account. They have no routes, so only the dashboard can run them.

const own = { permissions: ['profile:write'], kind: 'change' as const };

export const updateProfile = defineOperation({
  ...own,
  name: 'updateProfile',
  summary: 'Update operator',
  event: 'operator.update',
  rawBody: operatorSchema
    .pick({ email: true, name: true })
    .extend({ password: z.string(), current_password: z.string() }),
  async prepare(context, call) {
    const { password: wanted, current_password, ...input } = call.body;
    const signedIn = await signedInOf(context);
    checkVersion(call, signedIn.operator);
    const change = await prepareChange(context, operators, { input, parent: {}, before: signedIn.operator });
    const hash =
      typeof wanted === 'string' &&
      (await hashNewPassword(context, signedIn, change.values.email, wanted, current_password));
    return { signedIn, change, hash };
  },
  async run(context, call, { signedIn, change, hash }) {
    const { db, event, events } = context;
    await lockRow(db, 'operators', change.id);
    const before = await getOperator(db, change.id);
    checkVersion(call, before);
    event.changes = changesIn(change.input);
    if (event.changes.length) await saveObject(context, operators, { ...change, before });
    else events.pop();
    if (hash) {
      await storePassword(db, signedIn, hash);
      events.push({ type: 'operator.set_password', message: 'set a dashboard password' });
    }
    await storeReceipt(context, call, await getOperator(db, change.id));
  },
});

export const listOwnSessions = defineOperation({
  ...own,
  ...titleOf('list own sessions'),
  event: 'operator.get',
  kind: 'read',
  query: pageQuery,
  run({ db, actor }, { query }) {
    const sessions = db
      .selectFrom('operator_sessions')
      .selectAll()
      .where('operator_id', '=', actor.id ?? '');
    return readPage(sessions.where('expire_time', '>', Date.now()), query, (row) => row, 'newest');
  },
});

export const endOwnSession = defineOperation({
  ...own,
  name: 'endOwnSession',
  summary: 'ended another dashboard session',
  event: 'operator.sign_out',
  async run({ db, actor, event, events }, { param }) {
    if (param('session_id') === actor.sessionId) event.message = 'signed out of the dashboard';
    if (!(await endSession(db, actor.id ?? '', param('session_id')))) events.pop();
  },
});
