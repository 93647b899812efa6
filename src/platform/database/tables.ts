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

/** What is searched or joined on has a column. The rest of an object is JSON in `fields`. */
export interface ObjectRow extends Dated {
  update_time: Time;
  disabled: Flag;
  /** The words by which a search finds it. */
  search_key: string;
  fields: Json;
}

export interface Tables {
  facts: { name: string; value: string };
  signing_keys: Dated & {
    alg: string;
    public_jwk: Json;
    /** Null once it is retired. */
    sealed_private_jwk: string | null;
    activate_time: Time | null;
    retire_time: Time | null;
  };
  /** These are set for a resource behind the gateway. */
  resources: ObjectRow & Record<'gateway_slug' | 'upstream_key' | 'sealed_headers' | 'sealed_query', string | null>;
  resource_uris: { uri_key: string; resource_id: string };
  organizations: ObjectRow & { external_id: string | null };
  domains: Dated & { organization_id: string; domain: string };
  connections: ObjectRow & {
    type: string;
    organization_id: string | null;
    is_default: Flag;
    /** An organization's identity provider, which users reach by their address. */
    is_sso: Flag;
    /** Of an OIDC connection: a digest of its issuer, by which an assertion finds it. */
    issuer_key: string | null;
    sealed_secret: string | null;
  };
  clients: ObjectRow & {
    kind: string;
    resource_id: string | null;
    organization_id: string | null;
    registration_token_hash: string | null;
    /** When a user first approved it, or the operator pinned it. From then on it is never swept. */
    authorized_time: Time | null;
  };
  /** The scopes of resources and of organizations' clients, by name. */
  declared_scopes: { scope: string; resource_id: string | null; client_id: string | null };
  client_secrets: Dated & {
    client_id: string;
    hash: string;
    suffix: string;
    expire_time: Time | null;
    last_used_time: Time | null;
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
    /** Those that every grant so far has had. */
    constant_scopes: Json;
    openid_scopes: Json;
    grant_time: Time;
  };
  grants: Dated & {
    consent_id: string;
    issuer: string;
    terms: Json;
    /** Of the current refresh token; 0 until the code has been redeemed. */
    serial: number;
    previous_serial: number;
    /** When the token with `previous_serial` was first redeemed. */
    previous_redeem_time: Time;
    redemptions: Json;
    /** Of the DPoP key without which its code and refresh tokens are nothing. */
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
    /** Null unless it is an authorization. */
    request: Json | null;
    client_id: string | null;
    connection_id: string | null;
    approved_connection_id: string | null;
    /** Set if it leads to this resource's page of connected apps. */
    account_resource_id: string | null;
    /** The app that the user wanted to disconnect there before they had to sign in. */
    disconnect_client_id: string | null;
    /** The address that the user gave before they left for a connection. */
    expected_email: string | null;
    cookie_hash: string;
    login_request_hash: string | null;
    state_hash: string | null;
    user_id: string | null;
    sign_in: Json | null;
    expire_time: Time;
    /** It has expired, and has been looked at for an event that says so. */
    is_reviewed: Generated<Flag>;
  };
  operators: ObjectRow & {
    email_key: string | null;
    password_hash: string | null;
    /** Their second factor, and the time step of its last code that was used. Both are null, or neither. */
    sealed_totp_key: string | null;
    totp_step: number | null;
    last_login_time: Time | null;
  };
  /** The id is the hash of the link's token. The maker is the operator or credential that asked for it. */
  operator_links: { id: string; operator_id: string; maker_id: string | null; expire_time: Time };
  /** A right password that waits for its code. The id is the hash of the cookie. */
  operator_challenges: { id: string; operator_id: string; expire_time: Time };
  operator_sessions: Dated & {
    operator_id: string;
    token_hash: string;
    is_by_link: Flag;
    address: string;
    user_agent: string;
    /** What the next page is to say, once. */
    sealed_notice: string | null;
    /** The key of a second factor that this session is setting up. */
    sealed_totp_offer: string | null;
    last_used_time: Time;
    expire_time: Time;
  };
  provider_records: { id: string; payload: Json; consume_time: Time | null; expire_time: Time };
  revoked_tokens: { id: string; expire_time: Time };
  /** DPoP proofs and identity assertions. An identity assertion's row names the first grant that it gave. */
  used_proofs: { id: string; expire_time: Time; grant_id: string | null };
  /** Who was given a task id, or a similar id, by a gateway's upstream. Both are hashed. */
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
  /** Objects that are disabled and hidden, while the rows that depend on them are deleted in batches. */
  deletions: { object_table: string; id: string };
  /** `hour` counts from 1970. */
  hourly_counts: { hour: number; name: string; count: number };
}

/** The database, or a transaction on it. Inside a transaction the outer handle would hang on SQLite. */
export type Db = Kysely<Tables>;

/** For code that works on any object's table. */
// biome-ignore lint/suspicious/noExplicitAny: the table is known only at run time
export type AnyDb = Kysely<any>;
