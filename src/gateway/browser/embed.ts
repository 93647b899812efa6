// Served as <base>/embed.js. It runs in a host application's page, and imports nothing.

/** The host application's user. This identity can make Postern refuse access, but never grant access. */
export interface UserIdentity {
  /** The user's id at the provider. */
  subject?: string | number;
  email?: string;
  organizationId?: string | number;
  /** Shown if the user signs in as someone else. */
  displayName?: string;
}

export interface GatewayOptions {
  /** `<base>/mcp/<slug>` */
  url: string | URL;
  userIdentity?: UserIdentity;
  /** Where tokens are stored. With 'session' they survive a reload. Defaults to 'memory'. */
  storage?: 'memory' | 'session';
}

/** Milliseconds for which browsers still let a page open a popup after a click. */
const CLICK_LIFETIME = 4000;

const MISMATCHES = ['no_grant', 'not_comparable', 'different_user', 'organization_mismatch'] as const;

export type EmbedErrorCode =
  | (typeof MISMATCHES)[number]
  | 'popup_blocked'
  | 'popup_closed'
  | 'identity_changed'
  | 'not_connected'
  | 'insufficient_scope'
  | 'origin_not_allowed'
  | 'access_denied'
  | 'unavailable';

export class EmbedError extends Error {
  override readonly name = 'EmbedError';
  readonly code: EmbedErrorCode;
  /** Postern's own name for the cause, if it gave one. */
  readonly reason: string | undefined;
  /** For insufficient_scope: what to pass to `connect`. */
  readonly scopes: string[];

  constructor(
    code: EmbedErrorCode,
    message: string,
    details: { reason?: string; scopes?: string[]; cause?: unknown } = {},
  ) {
    super(message, { cause: details.cause });
    this.code = code;
    this.reason = details.reason;
    this.scopes = details.scopes ?? [];
  }
}

type ResponseFields = Record<string, string | undefined>;
type Settings = Record<'issuer' | 'client_id' | 'redirect_uri', string> & { scopes: string[] };

interface Tokens {
  settings: Settings;
  /** The identity for which these tokens were issued. */
  owner: string;
  accessToken: string;
  refreshToken: string;
  /** Refresh tokens from before a step-up. Revoking them early would end the new grant too at some providers. */
  replaced?: string[];
  scopes: string[];
  renewTime: number;
}

const base64url = (bytes: Uint8Array): string =>
  btoa(String.fromCharCode(...bytes))
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .replaceAll('=', '');
const utf8 = (text: string): Uint8Array<ArrayBuffer> => new TextEncoder().encode(text);
const randomText = (): string => base64url(crypto.getRandomValues(new Uint8Array(32)));
const jsonOf = (response: Response): Promise<ResponseFields> => response.json().catch(() => ({}));

/** The display name is left out, because a user whose name changes is still the same user. */
const ownerOf = (identity: UserIdentity | undefined): string =>
  JSON.stringify(
    identity ? [identity.subject, identity.email, identity.organizationId].map((part) => String(part ?? '')) : null,
  );

function errorIn({ reason, error_description }: ResponseFields, otherwise: EmbedErrorCode): EmbedError {
  const code = [...MISMATCHES, 'origin_not_allowed' as const].find((each) => each === reason) ?? otherwise;
  return new EmbedError(code, error_description ?? 'Postern gave no usable answer', { reason });
}

const identityChanged = (): EmbedError => new EmbedError('identity_changed', "the host application's user has changed");
const unreachable = (url: string, cause: unknown): EmbedError =>
  new EmbedError('unavailable', `${new URL(url).origin} cannot be reached`, { cause });

/** `refused` is the error code for a 4xx response that gives no more specific code. */
async function fetchJson<T>(url: string, refused: EmbedErrorCode, form?: Record<string, string>): Promise<T> {
  const init = form && { method: 'POST', body: new URLSearchParams(form) };
  const response = await fetch(url, { ...init, credentials: 'omit', signal: AbortSignal.timeout(30_000) }).catch(
    (cause) => Promise.reject(unreachable(url, cause)),
  );
  if (response.ok) return response.json().catch((cause) => Promise.reject(unreachable(url, cause)));
  const answer = await jsonOf(response);
  throw errorIn(answer, answer.reason && response.status < 404 ? refused : 'unavailable');
}

/** Resolves to what Postern's callback page posts. */
function waitForCallback(popup: Window, origin: string, state: string, signal: AbortSignal): Promise<ResponseFields> {
  return new Promise((resolve, reject) => {
    let wasClosed = false;
    let onClose = new EmbedError('popup_closed', 'the sign-in window was closed');
    const watch = setInterval(() => {
      // The popup's last message may still arrive, so wait one more interval.
      if (wasClosed) reject(onClose);
      wasClosed = popup.closed;
    }, 250);
    function onMessage({ source, origin: from, data }: MessageEvent): void {
      if (source !== popup || from !== origin || data?.state !== state) return;
      if (data.code || data.error) resolve(data);
      // This message comes from the page that offers to switch account.
      else onClose = errorIn(data, 'popup_closed');
    }
    addEventListener('message', onMessage, { signal });
    signal.addEventListener('abort', () => {
      clearInterval(watch);
      reject(signal.reason);
    });
  });
}

/** A host page's connection to one MCP server behind Postern's gateway. */
export class Gateway {
  readonly #url: string;
  readonly #storageKey: string | undefined;
  #identity: UserIdentity | undefined;
  #tokens: Tokens | undefined;
  /** Aborted when the tokens are dropped, which cancels all work that was started for their user. */
  #current = new AbortController();
  #connecting: { popup: Window; done: Promise<typeof fetch> } | undefined;
  #refreshing: Promise<void> | undefined;

  constructor({ url, userIdentity, storage = 'memory', ...others }: GatewayOptions) {
    // A misspelled `userIdentity` would silently turn the identity check off.
    const [unknown] = Object.keys(others);
    if (unknown) throw new TypeError(`${unknown} is not an option here; use url, userIdentity, storage`);
    if (storage !== 'memory' && storage !== 'session') throw new TypeError("storage must be 'memory' or 'session'");
    this.#url = new URL(url).href.replace(/\/$/, '');
    this.#storageKey = storage === 'session' ? `postern ${this.#url}` : undefined;
    this.#identity = userIdentity && { ...userIdentity };
    this.#tokens = this.#withStorage((key) => JSON.parse(sessionStorage.getItem(key) ?? 'null') ?? undefined);
    if (this.#tokens && this.#tokens.owner !== ownerOf(userIdentity)) this.disconnect();
  }

  /** True if there are tokens. If there are none, call `connect`. */
  get isConnected(): boolean {
    return this.#tokens !== undefined;
  }

  /** Call it whenever the host's user may have changed. For another user, the tokens are dropped and open calls end. */
  setUserIdentity(identity: UserIdentity | undefined): void {
    const isSame = ownerOf(identity) === ownerOf(this.#identity);
    this.#identity = identity && { ...identity };
    if (!isSame) this.#drop(identityChanged());
  }

  /** Drops the tokens, and has Postern revoke them. */
  disconnect(): void {
    this.#drop(new EmbedError('not_connected', 'the connection was closed'));
  }

  /**
   * Signs the user in through a popup, unless there are already valid tokens with these scopes. Resolves to the `fetch`
   * for an MCP client. Call this directly from a click handler, or the browser blocks the popup.
   */
  async connect({ scopes = [] }: { scopes?: string[] } = {}): Promise<typeof fetch> {
    const [tokens, owner] = [this.#tokens, ownerOf(this.#identity)];
    if (tokens && scopes.every((scope) => tokens.scopes.includes(scope))) {
      // Only a refresh shows whether the user disconnected on another page. Wait only while a popup can still open.
      const { signal } = this.#current;
      const renewed = this.#refresh(tokens, signal).catch(() => undefined);
      await Promise.race([renewed, new Promise((resolve) => setTimeout(resolve, CLICK_LIFETIME))]);
      if (ownerOf(this.#identity) !== owner) throw identityChanged();
      if (this.isConnected) return this.fetch;
    }
    if (this.#connecting && !this.#connecting.popup.closed) {
      this.#connecting.popup.focus();
      return this.#connecting.done;
    }
    const popup = open('about:blank', '_blank', 'popup,width=520,height=720');
    if (!popup) throw new EmbedError('popup_blocked', 'the browser blocked the sign-in window; connect from a click');
    this.#connecting = { popup, done: this.#signIn(popup, scopes) };
    return this.#connecting.done;
  }

  /** Calls the gateway as the current user, never as a later user. Rejects with an EmbedError if that is impossible. */
  get fetch(): typeof fetch {
    const owner = ownerOf(this.#identity);
    return async (input, init) => {
      if (ownerOf(this.#identity) !== owner) throw identityChanged();
      return this.#call(new Request(input, init));
    };
  }

  async #call(request: Request): Promise<Response> {
    if (request.url.replace(/\/?([?#].*)?$/, '') !== this.#url)
      throw new TypeError(`this fetch is only for ${this.#url}`);
    const { signal } = this.#current;
    const tokens = this.#requireTokens(signal);
    // A failed early refresh is ignored, because the access token may still work.
    if (Date.now() >= tokens.renewTime)
      await this.#refresh(tokens, signal).catch((error) => this.isConnected || Promise.reject(error));

    const used = this.#requireTokens(signal);
    let response = await this.#send(request.clone(), used, signal);
    if (response.status === 401) {
      const error = errorIn(await jsonOf(response), 'not_connected');
      if (error.code !== 'not_connected') throw this.#dropIfCurrent(used, error);
      await this.#refresh(used, signal);
      const renewed = this.#requireTokens(signal);
      response = await this.#send(request, renewed, signal);
      if (response.status === 401) throw this.#dropIfCurrent(renewed, errorIn(await jsonOf(response), 'not_connected'));
    }
    const [, needed] =
      /error="insufficient_scope".*\bscope="([^"]*)"/.exec(response.headers.get('WWW-Authenticate') ?? '') ?? [];
    if (needed)
      throw new EmbedError('insufficient_scope', `this call needs the scope ${needed}`, { scopes: needed.split(' ') });
    return response;
  }

  #requireTokens(signal: AbortSignal): Tokens {
    signal.throwIfAborted();
    if (this.#tokens) return this.#tokens;
    throw new EmbedError('not_connected', 'call connect() first');
  }

  #send(request: Request, { accessToken }: Tokens, signal: AbortSignal): Promise<Response> {
    const headers = new Headers(request.headers);
    headers.set('Authorization', `Bearer ${accessToken}`);
    if (this.#identity) headers.set('Postern-User-Identity', base64url(utf8(JSON.stringify(this.#identity))));
    const either = AbortSignal.any([request.signal, signal]);
    return fetch(request, { headers, credentials: 'omit', signal: either }).catch((error) =>
      Promise.reject(either.aborted ? error : unreachable(this.#url, error)),
    );
  }

  async #signIn(popup: Window, wanted: string[]): Promise<typeof fetch> {
    const { signal } = this.#current;
    const finished = new AbortController();
    const [state, code_verifier] = [randomText(), randomText()];
    const origin = new URL(this.#url).origin;
    const answered = waitForCallback(popup, origin, state, AbortSignal.any([signal, finished.signal]));
    answered.catch(() => undefined);
    try {
      const settings = await fetchJson<Settings>(`${this.#url}/embed`, 'access_denied');
      const { issuer, client_id, redirect_uri } = settings;
      const query = new URLSearchParams({
        response_type: 'code',
        client_id,
        redirect_uri,
        state,
        scope: [...new Set([...(this.#tokens?.scopes ?? (wanted.length ? [] : settings.scopes)), ...wanted])].join(' '),
        code_challenge: base64url(new Uint8Array(await crypto.subtle.digest('SHA-256', utf8(code_verifier)))),
        code_challenge_method: 'S256',
        ...(this.#identity && { user_identity: JSON.stringify(this.#identity) }),
      });
      if (!popup.closed) popup.location.replace(`${issuer}/oauth/authorize?${query}`);
      const answer = await answered;
      if (!answer.code || answer.iss !== issuer)
        throw errorIn(answer, answer.error === 'temporarily_unavailable' ? 'unavailable' : 'access_denied');
      const grant = { grant_type: 'authorization_code', code: answer.code, code_verifier, redirect_uri };
      const tokens = await this.#redeem(settings, grant, 'access_denied', signal);
      this.#save({
        ...tokens,
        replaced: this.#tokens && [this.#tokens.refreshToken, ...(this.#tokens.replaced ?? [])],
      });
      return this.fetch;
    } finally {
      finished.abort();
      popup.close();
      if (this.#connecting?.popup === popup) this.#connecting = undefined;
    }
  }

  async #redeem(
    settings: Settings,
    grant: Record<string, string>,
    refused: EmbedErrorCode,
    signal: AbortSignal,
  ): Promise<Tokens> {
    type Issued = Record<'access_token' | 'refresh_token' | 'scope', string> & { expires_in: number };
    const issued = await fetchJson<Issued>(`${settings.issuer}/oauth/token`, refused, {
      ...grant,
      client_id: settings.client_id,
    });
    const tokens = {
      settings,
      owner: ownerOf(this.#identity),
      accessToken: issued.access_token,
      refreshToken: issued.refresh_token,
      scopes: issued.scope.split(' ').filter(Boolean),
      renewTime: Date.now() + issued.expires_in * 900,
    };
    // These tokens belong to the previous user.
    if (signal.aborted) this.#revoke(tokens);
    signal.throwIfAborted();
    return tokens;
  }

  /** Concurrent calls share one refresh request. */
  async #refresh(stale: Tokens, signal: AbortSignal): Promise<void> {
    if (this.#tokens !== stale) return;
    const grant = { grant_type: 'refresh_token', refresh_token: stale.refreshToken };
    this.#refreshing ??= this.#redeem(stale.settings, grant, 'not_connected', signal)
      .then(
        (tokens) => void (this.#tokens === stale && this.#save({ ...stale, ...tokens })),
        (error: EmbedError) => Promise.reject(error.code === 'unavailable' ? error : this.#dropIfCurrent(stale, error)),
      )
      .finally(() => {
        if (!signal.aborted) this.#refreshing = undefined;
      });
    await this.#refreshing;
  }

  #dropIfCurrent(tokens: Tokens, error: EmbedError): EmbedError {
    if (this.#tokens === tokens) this.#drop(error);
    return error;
  }

  #drop(error: EmbedError): void {
    if (this.#tokens) this.#revoke(this.#tokens);
    this.#save(undefined);
    this.#current.abort(error);
    this.#current = new AbortController();
    this.#connecting = undefined;
    this.#refreshing = undefined;
  }

  #revoke({ settings: { issuer, client_id }, refreshToken, replaced = [] }: Tokens): void {
    for (const token of [refreshToken, ...replaced]) {
      const body = new URLSearchParams({ client_id, token });
      fetch(`${issuer}/oauth/revoke`, { method: 'POST', body, credentials: 'omit', keepalive: true }).catch(
        () => undefined,
      );
    }
  }

  #save(tokens: Tokens | undefined): void {
    this.#tokens = tokens;
    this.#withStorage((key) =>
      tokens ? sessionStorage.setItem(key, JSON.stringify(tokens)) : sessionStorage.removeItem(key),
    );
  }

  /** If the browser denies access to storage, tokens stay in memory only. */
  #withStorage<T>(use: (key: string) => T): T | undefined {
    try {
      return this.#storageKey ? use(this.#storageKey) : undefined;
    } catch {
      return undefined;
    }
  }
}
