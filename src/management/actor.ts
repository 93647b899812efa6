import { Failure } from '../core/failure.js';
import type { JsonObject } from '../platform/http/input.js';

/** Who is making a change. A credential that is no admin may be passing on what a customer typed. */
export interface Actor {
  isAdmin: boolean;
  /** The one bridge that a credential is bound to. */
  connectionId?: string;
}

export function needsAdmin(what: string): Failure {
  return new Failure('insufficient_scope', `${what} only with postern:admin`);
}

/** An id is a token's `sub`, and may be its audience, so choosing one is choosing whom to be taken for. */
export function checkAdminFields({ isAdmin }: Actor, input: JsonObject): void {
  const chosen = ['id', 'client_id', 'plain_secret'].find((field) => input[field]);
  if (chosen && !isAdmin) throw needsAdmin(`${chosen} can be chosen`);
}
