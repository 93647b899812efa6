import { Failure } from '../core/index.js';
import { sameSecret } from '../platform/keyring.js';
import type { Call } from './call.js';

/** The ids that a client sends back in a header: `Mcp-Session-Id`, and `Last-Event-ID` to resume a stream. */
type Kind = 'session' | 'event';

/** Appends a MAC that binds an upstream id to the caller. Nothing is stored, and any node can verify the id. */
export function signId({ store, sessionOwner }: Call, kind: Kind, id: string): string {
  return `${id}.${store.keyring.hash(`mcp ${kind}`, JSON.stringify([sessionOwner, id]))}`;
}

/** Verifies the MAC and returns the upstream's id. For a session, the 404 makes the client initialize again. */
export function verifySignedId(call: Call, kind: Kind, signed: string): string {
  const id = signed.slice(0, Math.max(0, signed.lastIndexOf('.')));
  if (sameSecret(signed, signId(call, kind, id))) return id;
  throw kind === 'session'
    ? new Failure('unknown_session', 'this user has opened no session with this Mcp-Session-Id')
    : new Failure('invalid_message', 'this user was sent no event with this Last-Event-ID');
}
