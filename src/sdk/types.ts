import type * as Api from './objects.js';

// The management API's objects, and the types around them. The build writes objects.d.ts from src/modules/.

export type * from './objects.js';

/** In an update, a missing field keeps its value, null resets it, and a list replaces the old list. */
export type Patch<Input> = { [Field in Exclude<keyof Input, 'id' | 'plain_secret'>]?: Input[Field] | null } & {
  disabled?: boolean;
};

export interface PageQuery {
  page_size?: number;
  page_token?: string;
  /** Stop counting `total_size` there, which is quicker. */
  count_up_to?: number;
  /** Which items come first. */
  order?: 'oldest' | 'newest';
}

export interface Page<Item> {
  items: Item[];
  /** Empty on the last page. */
  next_page_token: string;
  total_size: number;
}

/** Which of the clients that register themselves, or bring a metadata document, may sign users in. */
export type ClientPolicy = NonNullable<Api.Resource['client_policy']>;
export type Gateway = NonNullable<Api.Resource['gateway']>;
/** RFC 9728 metadata, as `postern resources create` prints it. */
export type ProtectedMetadata = Api.Resource['protected_metadata'] & Record<string, unknown>;
export type ConnectionType = Api.Connection['type'];

/** A new gateway needs `upstream_url`. In an update, each member is patched separately. */
export type NewGateway = Omit<Patch<NonNullable<Api.NewResource['gateway']>>, 'disabled'>;

export interface NewResource extends Omit<Api.NewResource, 'gateway' | 'scopes'> {
  scopes?: (string | { name: string; description?: string; required?: boolean })[];
  gateway?: NewGateway;
}

export interface NewConnection extends Api.NewConnection {
  /** Only in an update: confirms that a new issuer, URL, entity ID or mapping of `sub` gives no user's id to someone else. */
  same_provider?: boolean;
}

/** A JWK's own type does not fit a Record. */
type WithKeys<Input> = Omit<Input, 'jwks'> & { jwks?: { keys: object[] } };
export type NewOrganizationClient = WithKeys<Api.NewOrganizationClient>;
export type NewResourceClient = WithKeys<Api.NewResourceClient>;

export interface CreatedClient {
  client: Api.Client;
  /** Shown only now. A public client, and one with keys, has none. */
  plain_secret?: string;
  warnings?: string[];
}

export interface WebhookWithSecret {
  webhook: Api.Webhook;
  /** Shown only now. */
  plain_secret: string;
  warnings?: string[];
}

type Stored = 'id' | 'disabled' | 'create_time' | 'update_time' | 'last_login_time';
export type UserProfile = Required<
  Omit<Api.User, Stored | 'connection_id' | 'sub' | 'email' | 'hosted_domain' | 'hook_subs' | 'problems'>
>;

/** Confines a call to a user's grants in one organization. Give one of the two ids. */
export interface InOrganization {
  organization_id?: string;
  organization_external_id?: string | number;
}

/** A missing member keeps its value. Null removes the roles, the groups or the limit. */
export interface AccessChange extends InOrganization {
  roles?: string[] | null;
  groups?: string[] | null;
  allowed_scopes?: string[] | null;
}

export interface UpdatedAccess {
  user: Api.User;
  updated_grants: number;
  /** Such as that the new roles allow nothing at a server. */
  warnings?: string[];
}

export interface DashboardLink {
  operator: Api.Operator;
  sign_in_url: string;
  expire_time: string;
}
