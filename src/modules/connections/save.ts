import { isDeepStrictEqual } from 'node:util';
import { conflict, invalid } from '../../core/failure.js';
import { DAY } from '../../core/fields.js';
import type { JsonObject } from '../../core/json.js';
import { msg } from '../../core/message.js';
import { parse } from '../../core/validation.js';
import type { Change } from '../../management/entity.js';
import type { Context } from '../../management/operation.js';
import { ConcurrentChange } from '../../management/operation.js';
import { countOf } from '../../management/paging.js';
import { changedRow } from '../../management/rows.js';
import { lockRow, lockRule } from '../../platform/database/locks.js';
import type { Db } from '../../platform/database/tables.js';
import { findOrganization } from '../organizations/organizations.js';
import type { Connection } from './connections.js';
import { callbackUrl, connectionInput, isExternalType, issuerKey, secretOf, secretSealLabel } from './connections.js';
import type { ConnectionFields, Draft } from './schemas.js';
import { connectionPatchSchema, LOGIN_TYPES, parseConnection } from './schemas.js';
import { otherDefault } from './serving.js';

/** So that those who leave an organization lose access, though its provider tells us nothing. */
const ORGANIZATION_GRANT_AGE = 7 * DAY;

const UNCONFIRMED_MOVE =
  "must be set to change the provider of a connection that has users: whoever has a user's id at the new address becomes that user; set it only if the provider has moved, and for another provider create another connection";
const UNCONFIRMED_SUBJECTS =
  "must be set to change where the ids of a connection's users come from: whoever then has a user's id becomes that user, and anyone else is a new user, also one that you disabled";

export interface PreparedConnection {
  draft: Draft;
  fields: ConnectionFields;
  notes: string[];
  sealedSecret: string | undefined;
  /** The connection as it was when the provider was asked. */
  seen: Connection | undefined;
}

/** Who vouches for its users, and who is sent its secret and their tokens. */
function providerIdentityOf(fields: ConnectionFields): string | undefined {
  const { provider } = LOGIN_TYPES[fields.type];
  return provider?.identity?.(fields) ?? provider?.address(fields);
}

/** What a user's subject depends on, besides the provider. */
export function subjectSourceOf(fields: ConnectionFields): string | undefined {
  const mapped = 'claim_mapping' in fields ? fields.claim_mapping.sub : undefined;
  return mapped ?? LOGIN_TYPES[fields.type].provider?.subjectSource?.(fields);
}

export function grantAgeOf({ max_grant_age, organization_id }: Draft): number | undefined {
  return max_grant_age ?? (organization_id ? ORGANIZATION_GRANT_AGE : undefined);
}

function patched(before: Connection, { same_provider, ...patch }: JsonObject): Draft {
  const current = connectionInput(before);
  // Its users were vouched for under these.
  const fixed = ['id', 'type', 'provider', 'organization_id'].find(
    (name) => name in patch && (patch[name] ?? undefined) !== current[name],
  );
  if (fixed) throw invalid(fixed, 'cannot be changed; create another connection');
  for (const name of LOGIN_TYPES[before.fields.type].resets?.(patch) ?? []) current[name] = null;
  return parseConnection({ ...current, ...patch });
}

async function checkOrganization(db: Db, id: string | undefined): Promise<void> {
  if (!id) return;
  if (db.isTransaction) await lockRow(db, 'organizations', id, 'share');
  if (!(await findOrganization(db, id))) throw invalid('organization_id', `has ${id}, which is not an organization`);
}

export async function prepareConnection(
  { base, store }: Context,
  change: Change<Connection>,
): Promise<PreparedConnection> {
  const { id, input, before, isFromFile } = change;
  const draft = before ? patched(before, input) : parseConnection(input);
  // Before the provider is asked, whose faults would hide this one. A file may make the organization too.
  if (!before && !isFromFile) await checkOrganization(store.db, draft.organization_id);
  const saving = {
    input,
    before: before?.fields,
    callbackUrl: callbackUrl(base, id, draft.type),
    storedSecret: () => secretOf(store, before as Connection),
  };
  const { discovered, notes = [] } = (await LOGIN_TYPES[draft.type].prepare?.(draft, saving)) ?? {};
  const { disabled, default: _, organization_id, client_secret, idp_metadata_xml, ...own }: JsonObject = draft;
  const fields = { ...own, max_grant_age: grantAgeOf(draft), ...discovered } as ConnectionFields;
  const sealedSecret = client_secret ? await store.keyring.seal(secretSealLabel(id), String(client_secret)) : undefined;
  return { draft, fields, notes, sealedSecret, seen: before };
}

/** Unless told, the first connection that has no organization is the default. */
async function decideDefault(trx: Db, id: string, { type, default: wanted, organization_id }: Draft): Promise<boolean> {
  const { onlyOne } = LOGIN_TYPES[type];
  if (wanted === undefined ? organization_id : !(wanted && onlyOne)) return wanted === true;
  await lockRule(trx, 'default connections');
  const others = trx.selectFrom('connections').where('id', '!=', id).where('organization_id', 'is', null);
  if (wanted === undefined) return !(await countOf(others, 1));
  const existingDefault = await otherDefault(trx, type, id);
  if (existingDefault)
    throw conflict(
      'default',
      msg`${{ type: 'connection', id: existingDefault, isBare: true }} is already the default ${type}, and ${onlyOne ?? ''}`,
      { isSentence: true },
    );
  return true;
}

/** Ends all that the earlier provider vouched for. The users stay, as when a provider only moves to another domain. */
async function dropGrants(trx: Db, id: string): Promise<void> {
  const users = trx.selectFrom('users').select('id').where('connection_id', '=', id);
  // No flow can come to refer to a row that is locked so. Those that do already are ended before their grants are.
  await lockRow(trx, 'connections', id, 'update');
  await trx.updateTable('flows').set({ status: 'cancelled', sign_in: null }).where('connection_id', '=', id).execute();
  // Not revoked: that would send them to the new provider.
  await trx.deleteFrom('downstream_grants').where('connection_id', '=', id).execute();
  await trx.deleteFrom('consents').where('user_id', 'in', users).execute();
}

async function confirmProviderChange(
  { db, event }: Context,
  before: Connection,
  { input, prepared }: Change<Connection, PreparedConnection>,
): Promise<void> {
  const isConfirmed = parse(connectionPatchSchema, { same_provider: input.same_provider }).same_provider;
  const isMoved = providerIdentityOf(prepared.fields) !== providerIdentityOf(before.fields);
  if (!isMoved && subjectSourceOf(prepared.fields) === subjectSourceOf(before.fields)) return;
  // First, so that no sign-in under way can add a user after the check. A refusal undoes it.
  if (isMoved) await dropGrants(db, before.id);
  event.grantEnded = isMoved;
  if (!(await countOf(db.selectFrom('users').where('connection_id', '=', before.id), 1))) return;
  if (!isConfirmed) throw conflict('same_provider', isMoved ? UNCONFIRMED_MOVE : UNCONFIRMED_SUBJECTS);
  prepared.notes.push(isMoved ? 'its users are signed out' : 'a user whose subject now differs signs in as a new user');
}

export async function connectionRow(
  context: Context,
  change: Change<Connection, PreparedConnection>,
): Promise<JsonObject> {
  const { id, before } = change;
  const { draft, fields, sealedSecret, seen } = change.prepared;
  if (!isDeepStrictEqual(before, seen)) throw new ConcurrentChange();
  const { type, organization_id, disabled } = draft;
  if (!before) await checkOrganization(context.db, organization_id);
  const is_default = Number(await decideDefault(context.db, id, draft));
  if (before) await confirmProviderChange(context, before, change);
  return {
    ...changedRow(fields, disabled),
    type,
    organization_id,
    is_default,
    is_sso: Number(organization_id !== undefined && isExternalType(type)),
    issuer_key: fields.type === 'oidc' ? issuerKey(fields.issuer) : null,
    sealed_secret: sealedSecret,
  };
}
