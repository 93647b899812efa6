import { Failure } from '../http/failure.js';
import { type Keyring, sameSecret } from '../store/keyring.js';

/** The caller gets the upstream's session id with a MAC that binds it to them. So nothing is stored, and any node can check it. */
export function bindSession(keyring: Keyring, owner: string, id: string): string {
  return `${id}.${keyring.hash('mcp session', JSON.stringify([owner, id]))}`;
}

/** The upstream's own id. A 404 makes a client initialize a new session. */
export function openSession(keyring: Keyring, owner: string, bound: string): string {
  const id = bound.slice(0, Math.max(0, bound.lastIndexOf('.')));
  if (sameSecret(bound, bindSession(keyring, owner, id))) return id;
  throw new Failure('unknown_session', 'this user has opened no session with this Mcp-Session-Id');
}
