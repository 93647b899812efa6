import { PosternError } from './errors.js';
import type * as Api from './types.js';

export type Request = <Answer>(method: string, route: string, body?: object) => Promise<Answer>;

/** Builds a path from untrusted values. Each value is encoded, so that it stays within its own segment. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  const segments = values.map((value) => {
    const text = typeof value === 'string' ? value.trim().toWellFormed() : '';
    if (/^\.{0,2}$/.test(text)) throw new PosternError(400, 'invalid_argument', 'an id is missing or empty');
    return encodeURIComponent(text);
  });
  return String.raw({ raw: parts }, ...segments);
}

interface Readable<Item, Filter> {
  get(id: string): Promise<Item>;
  /** One page. */
  list(query?: Filter & Api.PageQuery): Promise<Api.Page<Item>>;
  /** Every page, for `for await`. */
  all(filter?: Filter): AsyncGenerator<Item>;
  delete(id: string): Promise<void>;
  /** What deleting it would break. Nothing is changed. */
  previewDelete(id: string): Promise<Api.Impact>;
}

interface Changeable<Item, Input, Filter = unknown> extends Readable<Item, Filter> {
  update(id: string, patch: Api.Patch<Input>): Promise<Item>;
  /** What this update would break. Nothing is changed. */
  previewUpdate(id: string, patch: Api.Patch<Input>): Promise<Api.Impact>;
}

export interface Creatable<Item, Input, Filter = unknown> extends Changeable<Item, Input, Filter> {
  create(input: Input): Promise<Item>;
}

interface Secrets {
  addSecret(
    clientId: string,
    input?: { expire_time?: string; plain_secret?: string },
  ): Promise<{ secret: Api.Secret; plain_secret: string }>;
  deleteSecret(clientId: string, secretId: string): Promise<void>;
}

type NeedsSecret = { jwks?: undefined; jwks_uri?: undefined; public?: false };
type WithSecret = Api.CreatedClient & { plain_secret: string };

export interface Management {
  resources: Creatable<Api.Resource, Api.NewResource, Api.ResourceFilter>;
  connections: Creatable<Api.Connection, Api.NewConnection, Api.ConnectionFilter> & {
    /** Returns a link that tries a sign-in, and shows its claims. */
    test(id: string): Promise<string>;
  };
  organizations: Creatable<Api.Organization, Api.NewOrganization, Api.OrganizationFilter> & {
    domains(organizationId: string): Omit<Creatable<Api.Domain, Api.NewDomain>, 'update' | 'previewUpdate'>;
  };
  clients: Changeable<Api.Client, Api.NewOrganizationClient & Api.NewResourceClient, Api.ClientFilter> &
    Secrets & {
      createForOrganization(
        organizationId: string,
        input: Api.NewOrganizationClient & NeedsSecret,
      ): Promise<WithSecret>;
      createForOrganization(organizationId: string, input: Api.NewOrganizationClient): Promise<Api.CreatedClient>;
      createForResource(resourceId: string, input: Api.NewResourceClient & NeedsSecret): Promise<WithSecret>;
      createForResource(resourceId: string, input: Api.NewResourceClient): Promise<Api.CreatedClient>;
      /** Pins a metadata document: the given document, or else the document that the client's URL serves now. */
      pin(clientId: string, document?: object): Promise<Api.Client>;
      unpin(clientId: string): Promise<Api.Client>;
    };
  credentials: Changeable<Api.Client, Api.NewCredential, Api.CredentialFilter> &
    Secrets & { create(input: Api.NewCredential): Promise<WithSecret> };
  users: Changeable<Api.User, Omit<Api.NewUser, 'connection_id' | 'password'>, Api.UserFilter> & {
    /** Without a password, the answer has the one-time link at which the user sets one. */
    create(input: Api.NewUser): Promise<{ user: Api.User; set_password_url?: string }>;
    /** Returns a new link. */
    resetPassword(id: string): Promise<string>;
    /** Signs the user out everywhere, or in one organization. */
    revoke(id: string, only?: Api.InOrganization): Promise<{ user: Api.User; revoked_grants: number }>;
    /** Replaces the given rights in the user's grants, in all organizations or in one. */
    updateAccess(id: string, change: Api.AccessChange): Promise<Api.UpdatedAccess>;
  };
  consents: Readable<Api.Consent, Api.ConsentFilter>;
  /** Newest first. */
  events: Omit<Readable<Api.Event, Api.EventFilter>, 'delete' | 'previewDelete'>;
  webhooks: Changeable<Api.Webhook, Omit<Api.NewWebhook, 'type'>, Api.WebhookFilter> & {
    create(input: Api.NewWebhook): Promise<Api.WebhookWithSecret>;
    /** The earlier secret signs too, for one more day. */
    rotateSecret(id: string): Promise<Api.WebhookWithSecret>;
    /** Sends a test, and returns what came of it. */
    test(id: string): Promise<Api.Delivery>;
    /** Newest first. `retry` sends a delivery's event again, and returns the new delivery. */
    deliveries(id: string): Omit<Readable<Api.Delivery, Api.DeliveryFilter>, 'delete' | 'previewDelete'> & {
      retry(deliveryId: string): Promise<Api.Delivery>;
    };
  };
}

export function collection<Item, Input extends object, Filter>(
  request: Request,
  route: string,
  singular: string,
  plural: string,
): Creatable<Item, Input, Filter> {
  const one = (id: string): string => route + path`/${id}`;
  const item = async (method: string, at: string, body?: object): Promise<Item> =>
    (await request<Record<string, Item>>(method, at, body))[singular] as Item;

  const preview = async (method: string, id: string, body?: object): Promise<Api.Impact> =>
    (await request<{ impact: Api.Impact }>(method, `${one(id)}?dry_run=true`, body)).impact;

  async function list(query: object = {}): Promise<Api.Page<Item>> {
    // An undefined filter is sent empty, so that the API rejects it. Dropping the filter would list everything.
    const search = new URLSearchParams(
      Object.entries(query).map(([name, value]): [string, string] => [name, String(value ?? '')]),
    );
    const answer = await request<Api.Page<Item> & Record<string, Item[]>>('GET', `${route}?${search}`);
    return { items: answer[plural] ?? [], next_page_token: answer.next_page_token, total_size: answer.total_size };
  }

  return {
    list,
    async *all(filter) {
      let page_token = '';
      do {
        const page = await list({ ...filter, page_size: 100, page_token });
        yield* page.items;
        page_token = page.next_page_token;
      } while (page_token);
    },
    get: async (id) => item('GET', one(id)),
    create: (input) => item('POST', route, input),
    update: async (id, patch) => item('PATCH', one(id), patch),
    delete: async (id) => void (await request('DELETE', one(id))),
    previewUpdate: (id, patch) => preview('PATCH', id, patch),
    previewDelete: (id) => preview('DELETE', id),
  };
}

/** An undefined organization is sent as null, which the API refuses. Dropping it would reach every organization. */
function keepingOrganization(body: Api.InOrganization): object {
  const named = Object.entries(body).filter(([name]) => name.startsWith('organization_'));
  return { ...body, ...Object.fromEntries(named.map(([name, value]) => [name, value ?? null])) };
}

export function management(request: Request): Management {
  const secrets = (route: string): Secrets => ({
    addSecret: async (id, input) => request('POST', route + path`/${id}/secrets`, input),
    deleteSecret: async (id, secretId) => void (await request('DELETE', route + path`/${id}/secrets/${secretId}`)),
  });
  const deliver = async (route: string): Promise<Api.Delivery> =>
    (await request<{ delivery: Api.Delivery }>('POST', route)).delivery;
  return {
    resources: collection(request, '/resources', 'resource', 'resources'),
    connections: {
      ...collection<Api.Connection, object, object>(request, '/connections', 'connection', 'connections'),
      test: async (id) => (await request<{ test_url: string }>('POST', path`/connections/${id}:test`)).test_url,
    },
    organizations: {
      ...collection<Api.Organization, object, object>(request, '/organizations', 'organization', 'organizations'),
      domains: (id) => collection(request, path`/organizations/${id}/domains`, 'domain', 'domains'),
    },
    clients: {
      ...collection<Api.Client, object, object>(request, '/clients', 'client', 'clients'),
      ...secrets('/clients'),
      pin: async (id, document) =>
        (await request<Api.CreatedClient>('POST', path`/clients/${id}:pin`, { document })).client,
      unpin: async (id) => (await request<Api.CreatedClient>('POST', path`/clients/${id}:unpin`)).client,
      createForOrganization: async (id: string, input: object) =>
        request<WithSecret>('POST', path`/organizations/${id}/clients`, input),
      createForResource: async (id: string, input: object) =>
        request<WithSecret>('POST', path`/resources/${id}/clients`, input),
    },
    credentials: {
      ...collection<Api.Client, object, object>(request, '/credentials', 'client', 'credentials'),
      ...secrets('/credentials'),
      create: (input) => request('POST', '/credentials', input),
    },
    users: {
      ...collection<Api.User, object, object>(request, '/users', 'user', 'users'),
      create: (input) => request('POST', '/users', input),
      resetPassword: async (id) =>
        (await request<{ set_password_url: string }>('POST', path`/users/${id}:reset_password`)).set_password_url,
      revoke: async (id, only = {}) => request('POST', path`/users/${id}:revoke`, keepingOrganization(only)),
      updateAccess: async (id, change) =>
        request('POST', path`/users/${id}:update_access`, keepingOrganization(change)),
    },
    consents: collection(request, '/user_consents', 'consent', 'consents'),
    events: collection(request, '/events', 'event', 'events'),
    webhooks: {
      ...collection<Api.Webhook, object, object>(request, '/webhooks', 'webhook', 'webhooks'),
      create: (input) => request('POST', '/webhooks', input),
      rotateSecret: async (id) => request('POST', path`/webhooks/${id}:rotate_secret`),
      test: async (id) => deliver(path`/webhooks/${id}:test`),
      deliveries: (id) => ({
        ...collection<Api.Delivery, object, object>(
          request,
          path`/webhooks/${id}/deliveries`,
          'delivery',
          'deliveries',
        ),
        retry: async (deliveryId) => deliver(path`/webhooks/${id}/deliveries/${deliveryId}:retry`),
      }),
    },
  };
}
