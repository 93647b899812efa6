import { call } from './call.js';
import { checkOptions } from './options.js';

export interface TokenSourceOptions {
  /** Postern's URL. */
  url: string;
  clientId: string;
  clientSecret: string;
  /** Defaults to all of the client's scopes. */
  scopes?: string[];
}

export interface TokenAnswer {
  access_token: string;
  token_type: string;
  expires_in: number;
  scope: string;
}

export function requestToken({ url, clientId, clientSecret, scopes }: TokenSourceOptions): Promise<TokenAnswer> {
  const body = new URLSearchParams({
    grant_type: 'client_credentials',
    client_id: clientId.trim(),
    client_secret: clientSecret.trim(),
    scope: scopes?.join(' ') ?? '',
  });
  return call(new URL('/oauth/token', url), { method: 'POST', body });
}

/** Gets a token by `client_credentials`, keeps it, and renews it shortly before it expires. */
export class TokenSource {
  readonly #options: TokenSourceOptions;
  #current: { token: string; renewAt: number } | undefined;
  #pending: Promise<string> | undefined;

  constructor(options: TokenSourceOptions) {
    checkOptions(options, ['url', 'clientId', 'clientSecret', 'scopes']);
    for (const name of ['url', 'clientId', 'clientSecret'] as const) {
      if (!options[name]) throw new TypeError(`${name} is required`);
    }
    if (!/^https?:\/\//.test(options.url) || !URL.canParse(options.url)) {
      throw new TypeError(`Postern's URL must start with https:// or http://, and is ${options.url}`);
    }
    this.#options = options;
  }

  /** Calls made at the same time share one request. */
  async getToken(): Promise<string> {
    if (this.#current && Date.now() < this.#current.renewAt) return this.#current.token;
    this.#pending ??= this.#renew().finally(() => {
      this.#pending = undefined;
    });
    return this.#pending;
  }

  /** Forgets a token that was refused, so that the next call gets a new one. */
  discard(token: string): void {
    if (this.#current?.token === token) this.#current = undefined;
  }

  async #renew(): Promise<string> {
    const asked = Date.now();
    const { access_token: token, expires_in: seconds } = await requestToken(this.#options);
    // `exp` is in whole seconds, so a token may end up to a second early.
    this.#current = { token, renewAt: asked + (seconds - 1 - Math.min(60, seconds / 4)) * 1000 };
    return token;
  }
}
