import { type ColumnDefinitionBuilder, type CreateTableBuilder, type Kysely, sql } from 'kysely';

type Column = (column: ColumnDefinitionBuilder) => ColumnDefinitionBuilder;

const required: Column = (column) => column.notNull();
const key: Column = (column) => column.notNull().primaryKey();
const unique: Column = (column) => column.notNull().unique();
const mayBeUnique: Column = (column) => column.unique();
const mayBelongTo =
  (table: string): Column =>
  (column) =>
    column.references(`${table}.id`).onDelete('cascade');
const belongsTo =
  (table: string): Column =>
  (column) =>
    mayBelongTo(table)(column).notNull();

const INDEXES: [table: string, ...columns: string[]][] = [
  ['resources', 'create_time', 'id'],
  ['resources', 'upstream_key'],
  ['resource_uris', 'resource_id'],
  ['organizations', 'create_time', 'id'],
  ['domains', 'organization_id', 'create_time', 'id'],
  ['connections', 'is_default', 'is_sso'],
  ['connections', 'issuer_key'],
  ['connections', 'organization_id', 'create_time', 'id'],
  ['connections', 'create_time', 'id'],
  ['clients', 'authorized_time', 'kind', 'create_time'],
  ['clients', 'kind', 'create_time', 'id'],
  ['clients', 'create_time', 'id'],
  ['clients', 'resource_id', 'create_time', 'id'],
  ['clients', 'organization_id', 'create_time', 'id'],
  ['declared_scopes', 'scope', 'resource_id'],
  ['declared_scopes', 'resource_id'],
  ['declared_scopes', 'client_id'],
  ['client_secrets', 'client_id'],
  ['users', 'create_time', 'id'],
  ['users', 'connection_id', 'create_time', 'id'],
  ['users', 'sub'],
  ['users', 'email_key'],
  ['consents', 'resource_id', 'create_time', 'id'],
  ['consents', 'create_time', 'id'],
  ['consents', 'client_id', 'create_time', 'id'],
  ['consents', 'user_id', 'create_time', 'id'],
  ['consents', 'organization_id', 'create_time', 'id'],
  ['grants', 'consent_id'],
  ['grants', 'expire_time'],
  ['downstream_grants', 'connection_id'],
  ['downstream_grants', 'user_id'],
  ['flows', 'user_id'],
  ['flows', 'client_id'],
  ['flows', 'connection_id'],
  ['flows', 'account_resource_id'],
  ['flows', 'expire_time'],
  ['operator_links', 'operator_id'],
  ['operator_challenges', 'operator_id'],
  ['operator_sessions', 'operator_id', 'create_time', 'id'],
  ['guesses', 'expire_time'],
  ['provider_records', 'expire_time'],
  ['revoked_tokens', 'expire_time'],
  ['used_proofs', 'expire_time'],
  ['events', 'create_time', 'id'],
  ['events', 'shelf', 'create_time', 'id'],
  ['events', 'type', 'create_time', 'id'],
  ['events', 'reason', 'create_time', 'id'],
];

/** Most events lack most of these, and are then left out of the index. */
const EVENT_IDS = ['flow_id', 'resource_id', 'client_id', 'user_id', 'connection_id', 'organization_id', 'actor_id'];

export async function up(db: Kysely<unknown>): Promise<void> {
  const table = (name: string): CreateTableBuilder<string, string> => db.schema.createTable(name);
  const dated = (name: string): CreateTableBuilder<string, string> =>
    table(name).addColumn('id', 'text', key).addColumn('create_time', 'bigint', required);
  const noun = (name: string): CreateTableBuilder<string, string> =>
    dated(name)
      .addColumn('update_time', 'bigint', required)
      .addColumn('disabled', 'integer', required)
      .addColumn('search_key', 'text', required)
      .addColumn('fields', 'text', required);

  const tables = [
    table('facts').addColumn('name', 'text', key).addColumn('value', 'text', required),
    dated('signing_keys')
      .addColumn('alg', 'text', required)
      .addColumn('public_jwk', 'text', required)
      .addColumn('sealed_private_jwk', 'text')
      .addColumn('activate_time', 'bigint')
      .addColumn('retire_time', 'bigint'),
    noun('resources')
      .addColumn('gateway_slug', 'text', mayBeUnique)
      .addColumn('upstream_key', 'text')
      .addColumn('sealed_headers', 'text'),
    table('resource_uris').addColumn('uri_key', 'text', key).addColumn('resource_id', 'text', belongsTo('resources')),
    noun('organizations').addColumn('external_id', 'text', mayBeUnique),
    dated('domains')
      .addColumn('organization_id', 'text', belongsTo('organizations'))
      .addColumn('domain', 'text', unique),
    noun('connections')
      .addColumn('type', 'text', required)
      .addColumn('organization_id', 'text', mayBelongTo('organizations'))
      .addColumn('is_default', 'integer', required)
      .addColumn('is_sso', 'integer', required)
      .addColumn('issuer_key', 'text')
      .addColumn('sealed_secret', 'text'),
    noun('clients')
      .addColumn('kind', 'text', required)
      .addColumn('resource_id', 'text', mayBelongTo('resources'))
      .addColumn('organization_id', 'text', mayBelongTo('organizations'))
      .addColumn('registration_token_hash', 'text')
      .addColumn('authorized_time', 'bigint'),
    table('declared_scopes')
      .addColumn('scope', 'text', required)
      .addColumn('resource_id', 'text', mayBelongTo('resources'))
      .addColumn('client_id', 'text', mayBelongTo('clients')),
    dated('client_secrets')
      .addColumn('client_id', 'text', belongsTo('clients'))
      .addColumn('hash', 'text', required)
      .addColumn('suffix', 'text', required)
      .addColumn('expire_time', 'bigint')
      .addColumn('last_used_time', 'bigint'),
    noun('users')
      .addColumn('connection_id', 'text', belongsTo('connections'))
      .addColumn('sub', 'text', required)
      .addColumn('email_key', 'text', required)
      .addColumn('last_login_time', 'bigint')
      .addUniqueConstraint('users_subject', ['connection_id', 'sub']),
    table('passwords')
      .addColumn('user_id', 'text', (column) => belongsTo('users')(column).primaryKey())
      .addColumn('hash', 'text')
      .addColumn('link_hash', 'text', mayBeUnique)
      .addColumn('link_expire_time', 'bigint'),
    table('guesses')
      .addColumn('id', 'text', key)
      .addColumn('count', 'integer', required)
      .addColumn('expire_time', 'bigint', required),
    dated('consents')
      .addColumn('parties', 'text', unique)
      .addColumn('user_id', 'text', belongsTo('users'))
      .addColumn('organization_id', 'text', mayBelongTo('organizations'))
      .addColumn('client_id', 'text', belongsTo('clients'))
      .addColumn('resource_id', 'text', belongsTo('resources'))
      .addColumn('redirect_uri', 'text', required)
      .addColumn('scopes', 'text', required)
      .addColumn('constant_scopes', 'text', required)
      .addColumn('openid_scopes', 'text', required)
      .addColumn('grant_time', 'bigint', required),
    dated('grants')
      .addColumn('consent_id', 'text', belongsTo('consents'))
      .addColumn('issuer', 'text', required)
      .addColumn('terms', 'text', required)
      .addColumn('serial', 'integer', required)
      .addColumn('previous_serial', 'integer', required)
      .addColumn('redemptions', 'text', required)
      .addColumn('key_thumbprint', 'text')
      .addColumn('last_used_time', 'bigint', required)
      .addColumn('expire_time', 'bigint', required),
    // A row outlives its grant, and its user, until its tokens have been revoked at the provider.
    dated('downstream_grants')
      .addColumn('grant_id', 'text', (column) => column.unique().references('grants.id').onDelete('set null'))
      .addColumn('connection_id', 'text', belongsTo('connections'))
      .addColumn('user_id', 'text', required)
      .addColumn('sealed_tokens', 'text', required)
      .addColumn('lease_time', 'bigint', required)
      .addColumn('failed_revocations', 'integer', required),
    dated('flows')
      .addColumn('status', 'text', required)
      .addColumn('attempt', 'text', required)
      .addColumn('request', 'text')
      .addColumn('client_id', 'text', mayBelongTo('clients'))
      .addColumn('connection_id', 'text', mayBelongTo('connections'))
      .addColumn('approved_connection_id', 'text')
      .addColumn('account_resource_id', 'text', mayBelongTo('resources'))
      .addColumn('cookie_hash', 'text', required)
      .addColumn('login_request_hash', 'text', mayBeUnique)
      .addColumn('state_hash', 'text', mayBeUnique)
      .addColumn('user_id', 'text', mayBelongTo('users'))
      .addColumn('sign_in', 'text')
      .addColumn('expire_time', 'bigint', required)
      .addColumn('is_reviewed', 'integer', (column) => required(column).defaultTo(0)),
    noun('operators')
      .addColumn('email_key', 'text', mayBeUnique)
      .addColumn('password_hash', 'text')
      .addColumn('sealed_totp_key', 'text')
      .addColumn('totp_step', 'bigint')
      .addColumn('last_login_time', 'bigint'),
    table('operator_links')
      .addColumn('id', 'text', key)
      .addColumn('operator_id', 'text', belongsTo('operators'))
      .addColumn('maker_id', 'text')
      .addColumn('expire_time', 'bigint', required),
    table('operator_challenges')
      .addColumn('id', 'text', key)
      .addColumn('operator_id', 'text', belongsTo('operators'))
      .addColumn('expire_time', 'bigint', required),
    dated('operator_sessions')
      .addColumn('operator_id', 'text', belongsTo('operators'))
      .addColumn('token_hash', 'text', unique)
      .addColumn('is_by_link', 'integer', required)
      .addColumn('address', 'text', required)
      .addColumn('user_agent', 'text', required)
      .addColumn('sealed_notice', 'text')
      .addColumn('sealed_totp_offer', 'text')
      .addColumn('last_used_time', 'bigint', required)
      .addColumn('expire_time', 'bigint', required),
    table('provider_records')
      .addColumn('id', 'text', key)
      .addColumn('payload', 'text', required)
      .addColumn('consume_time', 'bigint')
      .addColumn('expire_time', 'bigint', required),
    table('revoked_tokens').addColumn('id', 'text', key).addColumn('expire_time', 'bigint', required),
    table('used_proofs').addColumn('id', 'text', key).addColumn('expire_time', 'bigint', required),
    // No foreign keys: an event outlives what it is about.
    dated('events')
      .addColumn('shelf', 'text', required)
      .addColumn('type', 'text', required)
      .addColumn('reason', 'text')
      .addColumn('message', 'text', required)
      .addColumn('hint', 'text')
      .addColumn('count', 'integer', required)
      .addColumn('flow_id', 'text')
      .addColumn('resource_id', 'text')
      .addColumn('client_id', 'text')
      .addColumn('user_id', 'text')
      .addColumn('connection_id', 'text')
      .addColumn('organization_id', 'text')
      .addColumn('actor_id', 'text')
      .addColumn('policy_owner', 'text')
      .addColumn('policy_entry', 'text')
      .addColumn('tool', 'text')
      .addColumn('duration_ms', 'integer')
      .addColumn('address', 'text')
      .addColumn('user_agent', 'text'),
    table('hourly_counts')
      .addColumn('hour', 'integer', required)
      .addColumn('name', 'text', required)
      .addColumn('count', 'bigint', required)
      .addPrimaryKeyConstraint('hourly_counts_key', ['hour', 'name']),
  ];
  for (const definition of tables) await definition.execute();
  for (const [name, ...columns] of INDEXES) {
    await db.schema.createIndex(`${name}_by_${columns[0]}`).on(name).columns(columns).execute();
  }
  await db.schema.createIndex('clients_by_owners').on('clients').columns(['resource_id', 'organization_id']).execute();
  const eventsWith = (name: string, column: string, ...columns: string[]): Promise<void> =>
    db.schema
      .createIndex(name)
      .on('events')
      .columns([...columns, 'create_time', 'id'])
      .where(sql.ref(column), 'is not', null)
      .execute();
  for (const column of EVENT_IDS) await eventsWith(`events_by_${column}`, column, column);
  await eventsWith('events_failed', 'reason');
  for (const column of ['resource_id', 'connection_id'])
    await eventsWith(`events_failed_by_${column}`, 'reason', column);
}
