import { sql } from 'kysely';
import { z } from 'zod';
import { setOf, text } from '../../core/fields.js';
import { excerpt, Failure, invalid } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import { type ManagementScope, SCOPES } from '../../management/actor.js';
import { defineEntity } from '../../management/define-entity.js';
import { field } from '../../management/field-info.js';
import { changedRow } from '../../management/rows.js';
import { disabledField, idField, reference } from '../../management/shapes.js';
import type { Db } from '../../platform/database/index.js';
import type { Client, ClientFields } from '../clients/clients.js';
import type { ClientView } from '../clients/present.js';
import { clientReads } from '../clients/reads.js';
import { clientDescription, clientName, importedSecret } from '../clients/schemas.js';
import { secretActions } from '../clients/secret-actions.js';
import { newClientSecret, storeSecret } from '../clients/secrets.js';
import { findConnection, isOfType } from '../connections/connections.js';
import { revokeLinks } from '../operators/operators.js';
import {
  credentialsHeldBy,
  hasAdmin,
  hasScope,
  isWorkingAdmin,
  lockCredentials,
  passOnCreations,
} from './credentials.js';

const scope = z.enum(Object.keys(SCOPES).reverse() as ManagementScope[]);

const fields = z.strictObject({
  name: clientName,
  description: clientDescription,
  scopes: field(setOf(scope, 20).default([]), 'What it may do', {
    flag: '--scope',
    control: 'words',
    choices: Object.fromEntries(Object.entries(SCOPES).map(([name, { description }]) => [name, description])),
  }),
  connection_id: reference('connection', 128, {
    help: 'With postern:bridge, it reaches only the users of this connection.',
  }),
  disabled: disabledField,
});
const createFields = fields.extend({ id: idField, plain_secret: importedSecret });

/** `isNew` is false if `connection_id` is unchanged. That bridge may have been deleted, which is allowed. */
async function checkBinding(db: Db, { scopes, connection_id }: ClientFields, isNew: boolean): Promise<void> {
  if (!connection_id) return;
  if (hasScope(scopes, []))
    throw invalid('connection_id', 'cannot be set with postern:admin, which reaches everything');
  if (isNew && !isOfType(await findConnection(db, connection_id), 'bridge'))
    throw invalid('connection_id', `must name a bridge connection, and ${excerpt(connection_id)} is not one`);
}

async function checkAnotherAdmin(trx: Db, id: string): Promise<void> {
  await lockCredentials(trx);
  if (await hasAdmin(trx, id)) return;
  throw new Failure('conflict', 'this is the last working credential with postern:admin; create another one first');
}

function credentialEffects(before: Client, after: Client | undefined): string[] {
  const has = (credential: Client | undefined, ...wanted: ManagementScope[]): boolean =>
    credential?.disabled === false && hasScope(credential.fields.scopes, wanted);
  if (has(before) && !has(after))
    return [
      'if the postern command uses this credential, as it uses the bootstrap credential by default, `postern dashboard` and the other commands stop working; `postern credentials recover` makes a new one',
    ];
  const isRebound = after?.fields.connection_id && after.fields.connection_id !== before.fields.connection_id;
  const losesLogins = has(before, 'postern:bridge') && (!has(after, 'postern:bridge') || isRebound);
  return losesLogins
    ? ['if the backend of a login page uses this credential, users may be unable to sign in there']
    : [];
}

/** A credential is stored as a client of the kind `credential`, and the API returns it as a client. */
export const credentials = defineEntity<Client, ClientView>({
  name: 'credential',
  plural: 'credentials',
  idPrefix: 'cred',
  description: 'The IDs and secrets that may call the management API.',
  deleteEffect: 'its secret and its tokens stop working',
  ...clientReads('credential', () => ['credential']),
  fields,
  createFields,
  columns: { Name: 'name', Scopes: 'scopes' },
  config: false,
  filters: { held_by: field(text(128).optional(), 'Operator who created it, or added a secret') },
  conditions: {
    held_by: async (id, { db }) =>
      sql`id in (${sql.join(['', ...(await credentialsHeldBy(db, id)).map((each) => each.id)])})`,
  },
  effects: (_, before, after) => credentialEffects(before, after),
  actions: secretActions('credential'),

  async toRow({ db, actor }, { id, before, values }) {
    const { id: _, plain_secret, disabled, ...own } = parse(createFields, values);
    await checkBinding(db, own, own.connection_id !== before?.fields.connection_id);
    if (before && isWorkingAdmin(before) && (disabled || !hasScope(own.scopes, []))) await checkAnotherAdmin(db, id);
    return { ...changedRow(own, disabled), kind: 'credential', created_by: before ? undefined : actor.id };
  },
  async afterSave({ db, store }, credential, { before, input }) {
    if (!isWorkingAdmin(credential)) await revokeLinks(db, 'maker_id', credential.id);
    if (before) return undefined;
    const { plain_secret = newClientSecret() } = parse(createFields, input);
    await storeSecret(store, credential.id, plain_secret);
    return { plain_secret };
  },
  async beforeDelete({ db }, credential) {
    if (isWorkingAdmin(credential)) await checkAnotherAdmin(db, credential.id);
    await revokeLinks(db, 'maker_id', credential.id);
    await passOnCreations(db, credential);
  },
});
