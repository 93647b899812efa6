import type { RouterContext } from '@koa/router';
import { Failure, newOrderedId } from '../../core/index.js';
import { type Connection, connectionUrl, findConnection } from '../../modules/connections/connections.js';
import { addToTrace, traceStep } from '../../platform/events/trace.js';
import { readQuery } from '../../platform/http/index.js';
import { sameSecret } from '../../platform/keyring.js';
import type { Authority } from '../tokens/authority.js';
import { beginFlow } from './cookies.js';
import { showFlowContext } from './flow-checks.js';
import { redirectToProvider } from './login-methods.js';
import type { LoginServices } from './services.js';

// Long enough to send the link to a customer's admin. The link shows only the reader's own claims, and grants nothing.
const LIFETIME = 3_600_000;

function tokenOf({ store }: Authority, { id, createTime }: Connection, expireTime: number): string {
  return `${expireTime}.${store.keyring.hash('connection test', `${id} ${createTime} ${expireTime}`)}`;
}

/** The link is reusable, so a link preview can't use it up, and a corrected setting can be tested again. */
export function testLink(authority: Authority, connection: Connection): { test_url: string; expire_time: string } {
  const expireTime = Date.now() + LIFETIME;
  return {
    test_url: `${connectionUrl(authority.base, connection.id, 'test')}?token=${tokenOf(authority, connection, expireTime)}`,
    expire_time: new Date(expireTime).toISOString(),
  };
}

export async function beginTest(services: LoginServices, ctx: RouterContext): Promise<void> {
  const { store, limits } = services;
  addToTrace(traceStep(ctx, 'login.start'), { connectionId: ctx.params.connection });
  await limits.count(ctx, 'authorization requests');
  const connection = await findConnection(store.db, ctx.params.connection ?? '');
  const token = readQuery(ctx).get('token') ?? '';
  const expireTime = Number.parseInt(token, 10);
  if (!connection || !(Date.now() < expireTime) || !sameSecret(token, tokenOf(services, connection, expireTime))) {
    throw new Failure('invalid_link', 'this test link is incomplete, or more than an hour old');
  }
  const flow = await beginFlow(store, ctx, { id: newOrderedId('flw'), connectionId: connection.id });
  await showFlowContext(services, ctx, flow);
  await redirectToProvider(services, ctx, flow, connection, {});
}
