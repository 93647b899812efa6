import { excerpt, Failure } from '../../../core/index.js';
import type { Params } from '../../../platform/http/index.js';
import type { Reauthentication } from '../../../platform/providers/oauth-client.js';

function checkSupported(params: Params): void {
  const [type, mode = 'query'] = [params.get('response_type'), params.get('response_mode')];
  if (type !== 'code') {
    throw new Failure('invalid_request', `response_type must be code, and is ${excerpt(type ?? 'missing')}`, {
      error: type && 'unsupported_response_type',
    });
  }
  if (mode !== 'query') {
    throw new Failure('invalid_request', `response_mode must be query, and is ${excerpt(mode)}`, {
      error: 'unsupported_response_mode',
    });
  }
  // Ignoring a request object would silently drop the parameters inside it.
  const [wrapped] = Object.keys(params.pick(['request', 'request_uri']));
  if (!wrapped) return;
  throw new Failure('invalid_request', `${wrapped} is not served; send the parameters themselves`, {
    error: `${wrapped}_not_supported`,
  });
}

/** Normalizes the PKCE parameters. Neither the method's letter case nor base64 padding affects what PKCE proves. */
export function readCodeRequest(params: Params): Record<string, string> {
  checkSupported(params);
  const challenge = params.get('code_challenge')?.replace(/=$/, '');
  if (!challenge || params.get('code_challenge_method')?.toUpperCase() !== 'S256') {
    throw new Failure('pkce_required', 'PKCE is required: send code_challenge with code_challenge_method=S256');
  }
  return { response_type: 'code', code_challenge: challenge, code_challenge_method: 'S256' };
}

/** OpenID Connect Core §3.1.2.1, also for a client that asks for no ID token. `max_age=0` means `prompt=login`. */
export function readReauthentication(params: Params, asked: string[]): Reauthentication {
  // Some clients send `undefined` or `null` for a value that they do not have.
  const text = params.all('max_age')[0]?.trim() ?? '';
  const maxAge = /^\d{1,10}$/.test(text) ? Number(text) : undefined;
  const wanted = maxAge === 0 ? [...asked, 'login'] : asked;
  const prompts = (['login', 'select_account'] as const).filter((prompt) => wanted.includes(prompt));
  return { prompts: prompts.length ? prompts : undefined, maxAge };
}
