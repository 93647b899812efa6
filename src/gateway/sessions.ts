import { Failure } from '../core/failure.js';
import { sameSecret } from '../platform/keyring.js';
import type { Call } from './call.js';

/** The ids that a client sends back in a header: `Mcp-Session-Id`, and `Last-Event-ID` to resume a stream. */
type Kind = 'session' | 'event';

/** The caller gets the upstream's id with a MAC that binds it to them. So nothing is stored, and any node can check it. */
export function bindId({ store, sessionOwner }: Call, kind: Kind, id: string): string {
  return `${id}.${store.keyring.hash(`mcp ${kind}`, JSON.stringify([sessionOwner, id]))}`;
}

/** The upstream's own id. For a session, the 404 makes a client initialize a new one. */
export function openId(call: Call, kind: Kind, bound: string): string {
  const id = bound.slice(0, Math.max(0, bound.lastIndexOf('.')));
  if (sameSecret(bound, bindId(call, kind, id))) return id;
  throw kind === 'session'
    ? new Failure('unknown_session', 'this user has opened no session with this Mcp-Session-Id')
    : new Failure('invalid_message', 'this user was sent no event with this Last-Event-ID');
}
