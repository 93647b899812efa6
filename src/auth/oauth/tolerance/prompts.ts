import type { Params } from '../../../platform/http/input.js';
import type { Reauthentication } from '../../../platform/providers/oauth-client.js';

/** OpenID Connect Core §3.1.2.1, also for a client that asks for no ID token. `max_age=0` means `prompt=login`. */
export function readReauthentication(params: Params, asked: string[]): Reauthentication {
  // Some clients send `undefined` or `null` for a value that they do not have.
  const text = params.all('max_age')[0]?.trim() ?? '';
  const maxAge = /^\d{1,10}$/.test(text) ? Number(text) : undefined;
  const wanted = maxAge === 0 ? [...asked, 'login'] : asked;
  const prompts = (['login', 'select_account'] as const).filter((prompt) => wanted.includes(prompt));
  return { prompts: prompts.length ? prompts : undefined, maxAge };
}
