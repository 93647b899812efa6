import { call } from './call.js';
import { PosternError } from './errors.js';
import { type Management, management, path } from './management.js';
import { checkOptions } from './options.js';
import { TokenSource } from './token-source.js';
import type { AuthRequest, UserProfile } from './types.js';

export interface PosternOptions {
  /** Defaults to the environment variable POSTERN_API_URL, else POSTERN_URL. */
  url?: string;
  /** Defaults to POSTERN_CLIENT_ID. */
  clientId?: string;
  /** Defaults to POSTERN_CLIENT_SECRET. */
  clientSecret?: string;
}

type Optional<T> = { [Name in keyof T]?: T[Name] | null };

export type BridgeOrganization = { external_id: string | number } & Optional<
  { name: string } & Record<'roles' | 'groups' | 'allowed_scopes', string[]>
>;

export type BridgeUser = { sub: string | number; email: string } & Optional<
  UserProfile & {
    organization_external_id: string | number;
    organization_external_name: string;
    /** Caps what this user can be granted. An empty list allows nothing. */
    allowed_scopes: string[];
    /** In place of `organization_external_id`, `roles` and `groups`. With several, the user chooses one. */
    organizations: BridgeOrganization[];
  }
>;

export interface LoginRequest {
  connectionId: string;
  /** From the query that your login page was opened with, as your framework gives it. Anything but a string is refused. */
  loginRequestId: unknown;
}

export interface LoginResult extends LoginRequest {
  /** Who is signed in, or `{ login_failed: true }` to turn them away. */
  user: BridgeUser | { login_failed: true };
}

function routeOf({ connectionId, loginRequestId }: LoginRequest): string {
  if (typeof loginRequestId !== 'string' || !loginRequestId) {
    throw new PosternError(400, 'invalid_argument', "loginRequestId is required: it is in the login page's query");
  }
  return path`/connections/${connectionId}/auth-requests/${loginRequestId}`;
}

/** Postern's management API, called with a management credential. */
export class Postern implements Management {
  readonly #api = management((method, route, body) => this.request(method, route, body));
  readonly resources: Management['resources'] = this.#api.resources;
  readonly connections: Management['connections'] = this.#api.connections;
  readonly organizations: Management['organizations'] = this.#api.organizations;
  readonly clients: Management['clients'] = this.#api.clients;
  readonly credentials: Management['credentials'] = this.#api.credentials;
  readonly users: Management['users'] = this.#api.users;
  readonly consents: Management['consents'] = this.#api.consents;
  readonly events: Management['events'] = this.#api.events;
  readonly webhooks: Management['webhooks'] = this.#api.webhooks;

  readonly #url: string;
  readonly #tokens: TokenSource;

  constructor(options: PosternOptions = {}) {
    checkOptions(options, ['url', 'clientId', 'clientSecret']);
    const setting = (name: keyof PosternOptions, variable: string): string => {
      const value = options[name] ?? process.env[variable];
      if (!value) throw new TypeError(`${name} is required: pass it, or set ${variable}`);
      return value;
    };
    this.#url = setting('url', process.env.POSTERN_API_URL ? 'POSTERN_API_URL' : 'POSTERN_URL');
    this.#tokens = new TokenSource({
      url: this.#url,
      clientId: setting('clientId', 'POSTERN_CLIENT_ID'),
      clientSecret: setting('clientSecret', 'POSTERN_CLIENT_SECRET'),
    });
  }

  /** Returns which server and client the login page was opened for. */
  async getAuthRequest(login: LoginRequest): Promise<AuthRequest> {
    return (await this.request<{ auth_request: AuthRequest }>('GET', routeOf(login))).auth_request;
  }

  /** Tells Postern who signed in, and returns the URL to redirect that user's browser to. */
  async completeLogin(login: LoginResult): Promise<string> {
    return (await this.request<{ redirect_to: string }>('POST', `${routeOf(login)}/user`, login.user)).redirect_to;
  }

  /** Calls any route under /api/v1. `timeout` is in milliseconds, and 30 seconds unless given. */
  async request<Answer>(
    method: string,
    route: string,
    body?: object,
    { timeout }: { timeout?: number } = {},
  ): Promise<Answer> {
    const send = (token: string): Promise<Answer> =>
      call(
        new URL(`/api/v1${route}`, this.#url),
        {
          method,
          headers: { Authorization: `Bearer ${token}`, 'Content-Type': 'application/json' },
          body: body && JSON.stringify(body),
        },
        timeout,
      );
    const token = await this.#tokens.getToken();
    try {
      return await send(token);
    } catch (error) {
      if (!(error instanceof PosternError && error.status === 401)) throw error;
      this.#tokens.discard(token);
      return send(await this.#tokens.getToken());
    }
  }
}
