import { Failure } from '../../core/failure.js';
import { DAY, invalid, parse } from '../../core/fields.js';
import { changedRow, freeId, newRow, remove, type Write } from '../../management/rows.js';
import { isPostgres } from '../../platform/database/database.js';
import { exclusively } from '../../platform/database/facts.js';
import type { Store } from '../../platform/database/store.js';
import type { Db } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import { discoveryUrlOf } from '../../platform/providers/discovery.js';
import { ENTRA_ENTITY, isMicrosoft } from '../../platform/providers/presets.js';
import type { Idp } from '../../platform/providers/saml-metadata.js';
import { findOrganization } from '../organizations/organizations.js';
import { type Checked, checkOAuthClient, loadIdp, scopesFor } from './check.js';
import {
  type Connection,
  type ConnectionFields,
  callbackUrl,
  getConnection,
  isExternalType,
  issuerKey,
  placeOfSecret,
  secretOf,
} from './connections.js';
import { connectionPatchSchema, type Draft, parseConnection } from './schemas.js';
import { ONLY_ONE, otherDefault } from './serving.js';

/** So that those who leave an organization lose access, though its provider tells us nothing. */
const ORGANIZATION_GRANT_AGE = 7 * DAY;

/** A change to one of these is tried at the provider. Any other works while the provider is down. */
const CLIENT_FIELDS = [
  'issuer',
  'discovery_url',
  'tenant',
  'token_url',
  'userinfo_url',
  'client_id',
  'client_secret',
  'token_endpoint_auth_method',
];

const UNCONFIRMED_MOVE =
  "same_provider must be set to change the provider of a connection that has users: whoever has a user's id at the new address becomes that user; set it only if the provider has moved, and for another provider create another connection";
const UNCONFIRMED_SUBJECTS =
  "same_provider must be set to change where the ids of a connection's users come from: whoever then has a user's id becomes that user, and anyone else is a new user, also one that you disabled";

export type SavedConnection = Connection & { notes?: string[] };

/** The issuer, entity ID or token URL by which operators know a connection's provider. */
export function providerAddressOf(fields: ConnectionFields): string | undefined {
  if (fields.type === 'saml') return fields.idp.entityId;
  if (fields.type === 'oidc') return fields.issuer;
  return fields.type === 'oauth2' ? fields.token_url : undefined;
}

/** Who vouches for its users, and who is sent its secret and their tokens. */
function authorityOf(fields: ConnectionFields): string {
  if (fields.type === 'saml') return fields.idp.entityId;
  if (fields.type === 'oidc') return `${fields.issuer.replace(/\/$/, '')} ${discoveryUrlOf(fields)}`;
  return fields.type === 'oauth2' ? `${fields.token_url} ${fields.userinfo_url}` : '';
}

/** What a user's subject depends on, besides the provider. Microsoft gives each application other subjects. */
export function subjectSourceOf(fields: ConnectionFields): string | undefined {
  if (fields.type === 'bridge' || fields.type === 'password') return undefined;
  return (
    fields.claim_mapping.sub ?? (fields.type === 'oidc' && isMicrosoft(fields.provider) ? fields.client_id : undefined)
  );
}

function issuerColumn(fields: ConnectionFields): string | null {
  return fields.type === 'oidc' ? issuerKey(fields.issuer) : null;
}

export function grantAgeOf({ max_grant_age, organization_id }: Draft): number | undefined {
  return max_grant_age ?? (organization_id ? ORGANIZATION_GRANT_AGE : undefined);
}

export function providerOfIdp({ entityId }: Idp): 'entra' | undefined {
  return entityId.startsWith(ENTRA_ENTITY) ? 'entra' : undefined;
}

async function settle(
  base: string,
  store: Store,
  id: string,
  draft: Draft,
  input: JsonObject,
  before?: Connection,
): Promise<Checked<ConnectionFields>> {
  const { disabled: _, default: __, organization_id, ...rest } = draft;
  const limited = { max_grant_age: grantAgeOf(draft) };
  if (rest.type === 'bridge' || rest.type === 'password') return { fields: { ...rest, ...limited }, notes: [] };

  if (rest.type === 'saml') {
    const { idp_metadata_xml: _xml, ...own } = rest;
    const isKept = before?.fields.type === 'saml' && !('idp_metadata_url' in input || 'idp_metadata_xml' in input);
    const idp = isKept ? (before.fields as ConnectionFields<'saml'>).idp : await loadIdp(draft as Draft<'saml'>);
    const provider = own.provider ?? (before ? undefined : providerOfIdp(idp));
    return { fields: { ...own, ...limited, provider, idp }, notes: [] };
  }

  const { client_secret: given, ...own } = rest;
  const fields = { ...own, ...limited, scopes: scopesFor(draft as Draft<'oidc' | 'oauth2'>) };
  if (fields.provider === 'google-workspace' && !organization_id && !fields.allowed_domains.length) {
    throw invalid(
      "allowed_domains or organization_id is required for Google Workspace: it names the Workspace's domain",
    );
  }
  if (!given && (!before || 'client_secret' in input)) throw invalid('client_secret is required');
  if (!given && before && authorityOf(fields) !== authorityOf(before.fields)) {
    throw invalid(
      'client_secret must be given again when the issuer, discovery_url, token_url or userinfo_url changes',
    );
  }
  if (!given && input.revocation_url)
    throw invalid('client_secret must be given again with revocation_url, which is sent it');
  if (before && !CLIENT_FIELDS.some((name) => name in input)) return { fields, notes: [] };
  const secret = given ?? (await secretOf(store, before as Connection));
  return checkOAuthClient(fields, secret, callbackUrl(base, id, fields.type));
}

function sealedSecret({ keyring }: Store, id: string, draft: Draft): Promise<string> | undefined {
  return 'client_secret' in draft && draft.client_secret
    ? keyring.seal(placeOfSecret(id), draft.client_secret)
    : undefined;
}

/** Unless told, the first connection that has no organization is the default. */
async function decideDefault(trx: Db, id: string, { type, default: wanted, organization_id }: Draft): Promise<number> {
  const others = trx.selectFrom('connections').select('id').where('id', '!=', id).limit(1);
  if (wanted === undefined)
    return Number(!organization_id && !(await others.where('organization_id', 'is', null).executeTakeFirst()));
  const rival = wanted && ONLY_ONE[type] && (await otherDefault(trx, type, id));
  if (rival) throw new Failure('conflict', `default: ${rival} is already the default ${type}, and ${ONLY_ONE[type]}`);
  return Number(wanted);
}

async function checkOrganization(db: Db, id: string | undefined): Promise<void> {
  if (id && !(await findOrganization(db, id))) throw invalid(`organization_id has ${id}, which is not an organization`);
}

/** Asks the provider now. The organization need not be there until the write. */
export async function prepareConnection(
  base: string,
  store: Store,
  input: JsonObject,
): Promise<Write<SavedConnection>> {
  const { chosenId, draft } = parseConnection(input);
  const { type, organization_id, disabled } = draft;
  const id = await freeId(store.db, 'connections', 'conn', chosenId);
  const { fields, notes } = await settle(base, store, id, draft, input);
  const own = {
    type,
    organization_id,
    is_sso: Number(organization_id !== undefined && isExternalType(type)),
    issuer_key: issuerColumn(fields),
    sealed_secret: await sealedSecret(store, id, draft),
  };
  return (db) =>
    exclusively(db, async (trx) => {
      await checkOrganization(trx, organization_id);
      await freeId(trx, 'connections', 'conn', id);
      const row = { ...newRow(id, fields, disabled), ...own, is_default: await decideDefault(trx, id, draft) };
      await trx.insertInto('connections').values(row).execute();
      return { ...(await getConnection(trx, id)), notes };
    });
}

export async function createConnection(base: string, store: Store, input: JsonObject): Promise<SavedConnection> {
  // Before the provider is asked, whose faults would hide this one.
  await checkOrganization(store.db, parseConnection(input).draft.organization_id);
  return (await prepareConnection(base, store, input))(store.db);
}

function patched({ fields, disabled, isDefault, organizationId }: Connection, patch: JsonObject): Draft {
  const { idp: _, ...stored } = fields as JsonObject;
  const current: JsonObject = { ...stored, disabled, default: isDefault, organization_id: organizationId };
  // Its users were vouched for under these.
  const fixed = ['id', 'type', 'provider', 'organization_id'].find(
    (name) => name in patch && (patch[name] ?? undefined) !== current[name],
  );
  if (fixed) throw invalid(`${fixed} cannot be changed; create another connection`);
  // New metadata replaces the old, wherever that came from.
  const replaced = {
    ...(patch.idp_metadata_xml ? { idp_metadata_url: null } : {}),
    ...(patch.tenant ? { issuer: null } : {}),
  };
  // It was found out for the earlier provider.
  if (patch.issuer || patch.discovery_url || patch.token_url) current.token_endpoint_auth_method = null;
  return parseConnection({ ...current, ...replaced, ...patch }).draft;
}

/** Ends all that the earlier provider vouched for. The users stay, as when a provider only moves to another domain. */
async function dropGrants(trx: Db, id: string): Promise<void> {
  const users = trx.selectFrom('users').select('id').where('connection_id', '=', id);
  // No flow can come to refer to a row that is locked so. Those that do already are ended before their grants are.
  if (isPostgres(trx)) await trx.selectFrom('connections').select('id').where('id', '=', id).forUpdate().execute();
  await trx.updateTable('flows').set({ status: 'cancelled', sign_in: null }).where('connection_id', '=', id).execute();
  // Not revoked: that would send them to the new provider.
  await trx.deleteFrom('downstream_grants').where('connection_id', '=', id).execute();
  await trx.deleteFrom('consents').where('user_id', 'in', users).execute();
}

async function hasUsers(db: Db, id: string): Promise<boolean> {
  const users = db.selectFrom('users').select('id').where('connection_id', '=', id);
  return (await users.limit(1).executeTakeFirst()) !== undefined;
}

/** Asks the provider now. The write does nothing, and gives undefined, if the connection is no longer as `before`. */
export async function prepareConnectionUpdate(
  base: string,
  store: Store,
  before: Connection,
  { same_provider, ...patch }: JsonObject,
): Promise<Write<SavedConnection | undefined>> {
  const { id } = before;
  const isConfirmed = parse(connectionPatchSchema, { same_provider }).same_provider;
  const draft = patched(before, patch);
  const { fields, notes } = await settle(base, store, id, draft, patch, before);
  const sealed_secret = await sealedSecret(store, id, draft);

  return (db) =>
    exclusively(db, async (trx) => {
      if (JSON.stringify(await getConnection(trx, id)) !== JSON.stringify(before)) return undefined;
      const row = {
        ...changedRow(fields, draft.disabled),
        issuer_key: issuerColumn(fields),
        sealed_secret,
        is_default: await decideDefault(trx, id, draft),
      };
      const isMoved = authorityOf(fields) !== authorityOf(before.fields);
      const isRemapped = subjectSourceOf(fields) !== subjectSourceOf(before.fields);
      // First, so that no sign-in under way can add a user after the check. A refusal undoes it.
      if (isMoved) await dropGrants(trx, id);
      if ((isMoved || isRemapped) && (await hasUsers(trx, id))) {
        if (!isConfirmed) throw new Failure('conflict', isMoved ? UNCONFIRMED_MOVE : UNCONFIRMED_SUBJECTS);
        notes.push(isMoved ? 'its users are signed out' : 'a user whose subject now differs signs in as a new user');
      }
      await trx.updateTable('connections').set(row).where('id', '=', id).execute();
      return { ...(await getConnection(trx, id)), notes };
    });
}

export async function updateConnection(
  base: string,
  store: Store,
  id: string,
  patch: JsonObject,
): Promise<SavedConnection> {
  const write = await prepareConnectionUpdate(base, store, await getConnection(store.db, id), patch);
  // Another change may have come first, while the provider was being asked.
  return (await write(store.db)) ?? updateConnection(base, store, id, patch);
}

/** Keeps the metadata that a connection's URL now serves, unless the connection has changed meanwhile. */
export async function storeIdp(
  db: Db,
  { id, fields }: Connection<'saml'>,
  idp: ConnectionFields<'saml'>['idp'],
): Promise<void> {
  const unchanged = db.updateTable('connections').where('id', '=', id).where('fields', '=', JSON.stringify(fields));
  await unchanged.set({ fields: JSON.stringify({ ...fields, idp }) }).execute();
}

/** Its id stays in resources' `connection_ids`: an emptied list would open them to the default connection's users. */
export function deleteConnection(db: Db, id: string): Promise<void> {
  return remove(db, 'connections', 'connection', id);
}
