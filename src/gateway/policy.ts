import { Failure } from '../core/index.js';
import type { Gateway } from '../modules/resources/gateway-fields.js';
import { scopesOfMessage } from '../sdk/tool-scopes.js';
import type { Message } from './messages.js';

export function scopesNeeded({ tool_scopes }: Gateway, messages: Message[]): string[] {
  const needed = messages.flatMap(({ method, name }) => scopesOfMessage(tool_scopes, method, name));
  return [...new Set(needed)];
}

export function checkPolicy(gateway: Gateway, messages: Message[], granted: string[]): void {
  const missing = scopesNeeded(gateway, messages).filter((scope) => !granted.includes(scope));
  if (!missing.length) return;
  throw new Failure('insufficient_scope', `this call needs the scope ${missing.join(' ')}`, {
    hint: "the client must sign in again and ask for it; if it has, see the connection's role_scopes and the gateway's tool_scopes",
  });
}
