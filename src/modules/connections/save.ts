import { isDeepStrictEqual } from 'node:util';
import { DAY } from '../../core/fields.js';
import { conflict, invalid, type JsonObject, msg } from '../../core/index.js';
import { counted } from '../../core/phrases.js';
import { parse } from '../../core/validation.js';
import { needsAdmin } from '../../management/actor.js';
import type { Change } from '../../management/entity.js';
import { ConcurrentChange, type Context } from '../../management/operation.js';
import { countOf } from '../../management/paging.js';
import { changedRow } from '../../management/rows.js';
import { advisoryLock, type Db, isNotDeleted, lockRow } from '../../platform/database/index.js';
import {
  type Connection,
  callbackUrl,
  connectionInput,
  isExternalType,
  issuerKey,
  secretOf,
  secretSealLabel,
} from './connections.js';
import { secretRefusalOf } from './problems.js';
import { type ConnectionFields, connectionPatchSchema, type Draft, LOGIN_TYPES, parseConnection } from './schemas.js';
import { otherDefault } from './serving.js';

/** Providers don't tell Postern when someone leaves an organization, so grants expire to end that person's access. */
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
  /** Undefined keeps what is stored. */
  secretRefusal: string | null | undefined;
  /** The stored connection at the time of `prepareConnection`, to detect a concurrent change. */
  seen: Connection | undefined;
}

/** Identifies the provider that authenticates the users, and that receives the client secret and the users' tokens. */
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
  // Existing users were authenticated under these settings, so the settings cannot change.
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
  const live = db.selectFrom('organizations').where('id', '=', id).where(isNotDeleted('organizations'));
  if (!(await countOf(live))) throw invalid('organization_id', `has ${id}, which is not an organization`);
}

export async function prepareConnection(
  { base, store }: Context,
  change: Change<Connection>,
): Promise<PreparedConnection> {
  const { id, input, before, isFromFile } = change;
  const draft = before ? patched(before, input) : parseConnection(input);
  // Check before calling the provider, whose errors would hide this error. A file may create the organization itself.
  if (!before && !isFromFile) await checkOrganization(store.db, draft.organization_id);
  const saving = {
    input,
    before: before?.fields,
    callbackUrl: callbackUrl(base, id, draft.type),
    storedSecret: () => secretOf(store, before as Connection),
  };
  const { discovered, notes = [], secretRefusal } = (await LOGIN_TYPES[draft.type].prepare?.(draft, saving)) ?? {};
  const { disabled, default: _, organization_id, client_secret, idp_metadata_xml, ...own }: JsonObject = draft;
  const fields = { ...own, max_grant_age: grantAgeOf(draft), ...discovered } as ConnectionFields;
  const sealedSecret = client_secret ? await store.keyring.seal(secretSealLabel(id), String(client_secret)) : undefined;
  // An earlier refusal says nothing about a new secret.
  const refusal = sealedSecret ? (secretRefusal ?? null) : secretRefusal;
  return { draft, fields, notes, sealedSecret, secretRefusal: refusal, seen: before };
}

/** If `default` is omitted, the first connection without an organization becomes the default. */
async function decideDefault(trx: Db, id: string, { type, default: wanted, organization_id }: Draft): Promise<boolean> {
  const { onlyOne } = LOGIN_TYPES[type];
  if (wanted === undefined ? organization_id : !(wanted && onlyOne)) return wanted === true;
  await advisoryLock(trx, 'default connections');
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

/** Ends all sign-ins and grants from the previous provider. Users stay, because the provider may only have moved. */
async function dropGrants({ db: trx, effects }: Context, id: string): Promise<void> {
  const users = trx.selectFrom('users').select('id').where('connection_id', '=', id);
  // This lock stops new flows from referring to the connection. Existing flows are cancelled before grants are deleted.
  await lockRow(trx, 'connections', id, 'update');
  await trx.updateTable('flows').set({ status: 'cancelled', sign_in: null }).where('connection_id', '=', id).execute();
  // Delete the tokens without revoking them, because revoking would send the tokens to the new provider.
  await trx.deleteFrom('downstream_grants').where('connection_id', '=', id).execute();
  const { numDeletedRows } = await trx.deleteFrom('consents').where('user_id', 'in', users).executeTakeFirstOrThrow();
  if (numDeletedRows) effects.push(`${counted(Number(numDeletedRows), 'consent')} will be revoked`);
}

async function confirmProviderChange(
  context: Context,
  before: Connection,
  { input, prepared }: Change<Connection, PreparedConnection>,
): Promise<void> {
  const { db, event, effects } = context;
  const isConfirmed = parse(connectionPatchSchema, { same_provider: input.same_provider }).same_provider;
  const isMoved = providerIdentityOf(prepared.fields) !== providerIdentityOf(before.fields);
  if (!isMoved && subjectSourceOf(prepared.fields) === subjectSourceOf(before.fields)) return;
  // Do this first, so that no running sign-in can add a user after the check below. A refusal rolls it back.
  if (isMoved) await dropGrants(context, before.id);
  event.grantEnded = isMoved;
  if (!(await countOf(db.selectFrom('users').where('connection_id', '=', before.id), 1))) return;
  if (!isConfirmed) throw conflict('same_provider', isMoved ? UNCONFIRMED_MOVE : UNCONFIRMED_SUBJECTS);
  const effect = isMoved ? 'its users are signed out' : 'a user whose subject now differs signs in as a new user';
  effects.push(effect);
  prepared.notes = [...new Set([...prepared.notes, effect])];
}

export async function connectionRow(
  context: Context,
  change: Change<Connection, PreparedConnection>,
): Promise<JsonObject> {
  const { id, before } = change;
  const { draft, fields, sealedSecret, secretRefusal, seen } = change.prepared;
  if (!isDeepStrictEqual(before, seen)) throw new ConcurrentChange();
  const { type, organization_id, disabled } = draft;
  if (!before) await checkOrganization(context.db, organization_id);
  const is_default = Number(await decideDefault(context.db, id, draft));
  // A default connection serves resources that are not the organization's to decide about.
  if (is_default && !before?.isDefault && context.actor.organizationId) throw needsAdmin('default can be set');
  if (before) await confirmProviderChange(context, before, change);
  if (before && secretRefusal && !(await secretRefusalOf(context.db, id)))
    context.effects.push(`nobody can sign in through this connection any more: ${secretRefusal}`);
  return {
    ...changedRow(fields, disabled),
    type,
    organization_id,
    is_default,
    is_sso: Number(organization_id !== undefined && isExternalType(type)),
    issuer_key: fields.type === 'oidc' ? issuerKey(fields.issuer) : null,
    sealed_secret: sealedSecret,
    secret_refusal: secretRefusal,
  };
}
