import type { Generated, Kysely } from 'kysely';

// Only types that SQLite and PostgreSQL read alike: a time is milliseconds since 1970 by the
// server's clock, a flag is 0 or 1, and JSON is text.
type Time = number;
type Flag = number;
type Json = string;

export interface Dated {
  id: string;
  create_time: Time;
}

/** Values that are searched or joined on have columns. The rest of an object is JSON in `fields`. */
export interface ObjectRow extends Dated {
  update_time: Time;
  disabled: Flag;
  /** The words that a search matches. */
  search_key: string;
  fields: Json;
}

export interface Tables {
  facts: { name: string; value: string };
  signing_keys: Dated & {
    alg: string;
    public_jwk: Json;
    /** Null once the key is retired. */
    sealed_private_jwk: string | null;
    activate_time: Time | null;
    retire_time: Time | null;
  };
  /** These are set for a resource behind the gateway. */
  resources: ObjectRow & Record<'gateway_slug' | 'upstream_key' | 'sealed_headers' | 'sealed_query', string | null>;
  resource_uris: { uri_key: string; resource_id: string };
  /** Each id in a resource's `connection_ids`, also of a deleted connection. An empty id stands for the defaults. */
  resource_connections: { resource_id: string; connection_id: string };
  organizations: ObjectRow & { external_id: string | null };
  domains: Dated & { organization_id: string; domain: string };
  connections: ObjectRow & {
    type: string;
    organization_id: string | null;
    is_default: Flag;
    /** True for an organization's identity provider, which is chosen by the user's email address. */
    is_sso: Flag;
    /** For OIDC: a digest of the issuer, used to find the connection for an identity assertion. */
    issuer_key: string | null;
    sealed_secret: string | null;
    /** What the provider said, if it refused the client secret at the latest try. */
    secret_refusal: string | null;
  };
  clients: ObjectRow & {
    kind: string;
    resource_id: string | null;
    organization_id: string | null;
    registration_token_hash: string | null;
    /** When a user first approved the client, or the operator pinned it. After that the sweep never deletes it. */
    authorized_time: Time | null;
    /** For a credential: the operator or the credential that created it. Null if Postern did. */
    created_by: string | null;
  };
  /** The scopes of resources and of organizations' clients, by name. */
  declared_scopes: { scope: string; resource_id: string | null; client_id: string | null };
  client_secrets: Dated & {
    client_id: string;
    hash: string;
    suffix: string;
    expire_time: Time | null;
    last_used_time: Time | null;
    /** The operator or the credential that added the secret to an existing client. */
    created_by: string | null;
  };
  users: ObjectRow & {
    connection_id: string;
    sub: string;
    email_key: string;
    last_login_time: Time | null;
    /** A postern:bridge credential disabled the user, and no admin has. Only then may such a credential enable them. */
    is_disabled_by_bridge: Flag;
  };
  passwords: { user_id: string; hash: string | null; link_hash: string | null; link_expire_time: Time | null };
  /** Password guesses in a window of time. */
  guesses: { id: string; count: number; expire_time: Time };
  consents: Dated & {
    /** A digest of the five columns below: a unique index would let null organizations repeat. */
    parties: string;
    user_id: string;
    organization_id: string | null;
    client_id: string;
    resource_id: string;
    redirect_uri: string;
    scopes: Json;
    /** The scopes that every grant of this consent has had. */
    constant_scopes: Json;
    /** The scopes that the user unticked. An earlier grant may still have them, but a new grant must ask again. */
    declined_scopes: Json;
    openid_scopes: Json;
    grant_time: Time;
  };
  grants: Dated & {
    consent_id: string;
    issuer: string;
    terms: Json;
    /** The serial number of the current refresh token. It is 0 until the code has been redeemed. */
    serial: number;
    previous_serial: number;
    /** When the token with `previous_serial` was first redeemed. */
    previous_redeem_time: Time;
    redemptions: Json;
    /** The thumbprint of the DPoP key that the code and the refresh tokens are bound to. */
    key_thumbprint: string | null;
    last_used_time: Time;
    expire_time: Time;
  };
  downstream_grants: Dated & {
    /** Null once the grant has ended, and its tokens wait to be revoked at the provider. */
    grant_id: string | null;
    connection_id: string;
    user_id: string;
    sealed_tokens: string;
    /** Until when one node has the sole right to call the provider with these tokens. */
    lease_time: Time;
    failed_revocations: number;
  };
  flows: Dated & {
    status: string;
    attempt: string;
    /** Null unless the flow is for an authorization request. */
    request: Json | null;
    client_id: string | null;
    connection_id: string | null;
    approved_connection_id: string | null;
    /** Set if the flow leads to this resource's page of connected apps. */
    account_resource_id: string | null;
    /** The app that the user wanted to disconnect there before they had to sign in. */
    disconnect_client_id: string | null;
    /** The email address that the user typed before the redirect to the provider. */
    expected_email: string | null;
    cookie_hash: string;
    login_request_hash: string | null;
    state_hash: string | null;
    user_id: string | null;
    sign_in: Json | null;
    expire_time: Time;
    /** True once the flow has expired and was checked for an expiry event. */
    is_reviewed: Generated<Flag>;
  };
  operators: ObjectRow & {
    email_key: string | null;
    password_hash: string | null;
    /** The operator's TOTP key, and the time step of the last code used. Both are null, or neither. */
    sealed_totp_key: string | null;
    totp_step: number | null;
    last_login_time: Time | null;
  };
  /** The id is the hash of the link's token. The maker is the operator or credential that asked for it. */
  operator_links: { id: string; operator_id: string; maker_id: string | null; expire_time: Time };
  /** A sign-in that passed the password check and waits for its TOTP code. The id is the hash of the cookie. */
  operator_challenges: { id: string; operator_id: string; expire_time: Time };
  /** A form that was submitted after its session had ended. The id is a hash of the browser and the form's URL. */
  operator_drafts: { id: string; operator_id: string; sealed_form: string; expire_time: Time };
  operator_sessions: Dated & {
    operator_id: string;
    token_hash: string;
    is_by_link: Flag;
    address: string;
    user_agent: string;
    /** A flash message, which the next page shows once. */
    sealed_notice: string | null;
    /** The key of a second factor that this session is setting up. */
    sealed_totp_offer: string | null;
    last_used_time: Time;
    expire_time: Time;
  };
  /** Interactions, codes, and the ids of used client assertions. An interaction gets its `grant_id` at consent. */
  provider_records: { id: string; payload: Json; grant_id: string | null; expire_time: Time };
  revoked_tokens: { id: string; expire_time: Time };
  /** Used DPoP proofs and identity assertions. For an assertion, `grant_id` is the first grant that it created. */
  used_proofs: { id: string; expire_time: Time; grant_id: string | null };
  /** The owners of task ids and similar ids from a gateway's upstream. The id and the owner are hashed. */
  upstream_ids: { id: string; owner: string; expire_time: Time };
  events: Dated & {
    category: string;
    type: string;
    message: string;
    count: number;
    duration_ms: number | null;
    grant_ended: Flag;
  } & Record<
      | 'object_id'
      | 'object_name'
      | 'changes'
      | 'reason'
      | 'hint'
      | 'flow_id'
      | 'resource_id'
      | 'client_id'
      | 'user_id'
      | 'connection_id'
      | 'organization_id'
      | 'actor_id'
      | 'policy_owner'
      | 'policy_entry'
      | 'tool'
      | 'address'
      | 'user_agent',
      string | null
    >;
  /** Tool calls that succeeded. They are events too, but come in such numbers that they need a table with few indexes. */
  tool_calls: Pick<
    Tables['events'],
    | 'id'
    | 'create_time'
    | 'message'
    | 'duration_ms'
    | 'flow_id'
    | 'resource_id'
    | 'client_id'
    | 'user_id'
    | 'connection_id'
    | 'organization_id'
    | 'tool'
    | 'address'
    | 'user_agent'
  >;
  webhooks: ObjectRow & { dropped_count: Generated<number>; last_drop_time: Time | null; sealed_query: string | null };
  /** The current secret has no expiry. An expired one stays, so that a configuration file cannot bring it back. */
  webhook_secrets: Dated & { webhook_id: string; sealed_secret: string; hash: string; expire_time: Time | null };
  /** One row for each request to a webhook. `error` is null if the request succeeded. */
  webhook_deliveries: Dated &
    Record<'webhook_id' | 'event_id' | 'event_type', string> &
    Record<'user_id' | 'answer' | 'error', string | null> & {
      status: number | null;
      duration_ms: number;
      retry_time: Time | null;
    };
  /** The events that a webhook has yet to receive. */
  outbox: Dated & {
    webhook_id: string;
    event_id: string;
    due_time: Time;
    /** Until when one node has the sole right to send it. */
    lease_time: Time;
    failures: number;
    first_failure_time: Time | null;
  };
  /** The `sub` that a login hook last gave a user at a resource. */
  hook_subs: Dated & Record<'user_id' | 'resource_id' | 'sub', string>;
  /** Objects that are disabled and hidden, while the rows that depend on them are deleted in batches. */
  deletions: { object_table: string; id: string };
  /** `hour` counts from 1970. */
  hourly_counts: { hour: number; name: string; count: number };
}

/** The database, or a transaction. Inside a transaction, a query on the outer handle would hang on SQLite. */
export type Db = Kysely<Tables>;

/** For code that works on any object's table. */
// biome-ignore lint/suspicious/noExplicitAny: the table is known only at run time
export type AnyDb = Kysely<any>;
