import { setImmediate } from 'node:timers/promises';
import { Failure } from '../../core/index.js';
import { findConnection } from '../../modules/connections/connections.js';
import { backendRefusalOf } from '../../modules/credentials/refusals.js';
import { BATCH } from '../../platform/database/sweep.js';
import type { Authority } from '../tokens/authority.js';
import { abandonmentAfter } from './abandonment.js';
import { idsOfFlow, readFlow, STEP_LIFETIME } from './flows.js';

/** Records a failure for each flow that expired while the user was at a connection, unless it already has a failure. */
export async function recordAbandoned({ store: { db }, activity }: Authority, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    await activity.flush();
    const due = db
      .selectFrom('flows')
      .select('id')
      .where('expire_time', '<=', Date.now())
      .where('status', 'in', ['pending', 'posted'])
      .where('is_reviewed', '=', 0)
      // Link previews and crawlers start flows for the connected apps page, so those flows are skipped.
      .where('account_resource_id', 'is', null)
      .limit(BATCH);
    const claimed = db.updateTable('flows').set({ is_reviewed: 1 }).where('id', 'in', due).where('is_reviewed', '=', 0);
    const flows = (await claimed.returningAll().execute()).map(readFlow);

    for (const flow of flows) {
      const failures = db.selectFrom('events').select('reason').where('flow_id', '=', flow.id);
      if ((await failures.limit(50).execute()).some(({ reason }) => reason)) continue;
      const connection = await findConnection(db, flow.connectionId ?? '');
      const stall = abandonmentAfter(flow.status === 'posted' ? 'login.post' : 'login.start', connection?.fields);
      const isUnposted = flow.status === 'pending' && connection?.fields.type === 'bridge';
      const refusal = isUnposted
        ? await backendRefusalOf(db, connection.id, flow.expireTime - STEP_LIFETIME, flow.expireTime)
        : undefined;
      const failure = new Failure('login_abandoned', refusal?.message ?? stall?.stopped ?? '', {
        hint: (refusal ?? stall)?.hint,
      });
      activity.failed(idsOfFlow(flow), 'login.expire', failure);
    }
    if (flows.length < BATCH) return;
    await setImmediate();
  }
}
