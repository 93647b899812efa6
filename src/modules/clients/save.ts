import { chosenId } from '../../core/fields.js';
import { Failure, invalid, type JsonObject, newId } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import { checkAdminFields } from '../../management/actor.js';
import type { Change, EntityDefinition } from '../../management/entity.js';
import type { Context } from '../../management/operation.js';
import { countWhere } from '../../management/paging.js';
import { changedRow } from '../../management/rows.js';
import { lockRow } from '../../platform/database/index.js';
import { declareScopes } from '../resources/shared-scopes.js';
import { audienceOfClient, checkAudienceAccess } from './audience.js';
import { type Client, hasKeys, isDynamicClient } from './clients.js';
import { clientEffects } from './effects.js';
import type { ClientView } from './present.js';
import {
  newOrganizationClientSchema,
  newResourceClientSchema,
  organizationClientSchema,
  resourceClientSchema,
  selfRegisteredPatchSchema,
} from './schemas.js';
import { chosenSecret, isUnexpired, listSecrets, newClientSecret, storeSecret } from './secrets.js';
import { type Owner, validateClient } from './validate.js';
import { clientWarnings } from './warnings.js';

// Saves the clients that the operator creates for an organization or a resource.

async function newClientRow(context: Context, { id, parent, input }: Change<Client>): Promise<JsonObject> {
  checkAdminFields(context.actor, input, 'client_id', 'plain_secret');
  const kind = parent.organization_id ? 'organization' : 'resource';
  const schema = kind === 'organization' ? newOrganizationClientSchema : newResourceClientSchema;
  const { id: _, client_id, plain_secret, disabled, ...draft } = parse(schema, input);
  if (client_id && client_id !== id) throw invalid('id', 'and client_id differ; give only one');
  const fields = await validateClient(context, parent as Owner, id, draft, input);
  if (plain_secret && fields.public) throw invalid('plain_secret', 'cannot be set on a public client');
  return { ...changedRow(fields, disabled), kind };
}

async function changedClientRow(context: Context, client: Client, change: Change<Client>): Promise<JsonObject> {
  const { base, db, actor } = context;
  const { input, values } = change;
  const { id, organizationId, resourceId = '' } = client;
  if (isDynamicClient(client) || client.kind === 'embedded') {
    const { disabled } = parse(selfRegisteredPatchSchema, { disabled: client.disabled, ...input });
    return changedRow(client.fields, disabled);
  }
  await checkAudienceAccess(db, base, actor, audienceOfClient(client));
  // Lock the organization, so that `checkMayReassign` cannot miss a concurrent change to this client's audience.
  if (organizationId) await lockRow(db, 'organizations', organizationId, 'share');
  const { disabled, ...draft } = parse(organizationId ? organizationClientSchema : resourceClientSchema, values);
  const owner = organizationId ? { organization_id: organizationId } : { resource_id: resourceId };
  const fields = await validateClient(context, owner, id, draft, input, client.fields);
  if (hasKeys(client.fields) && !hasKeys(fields) && !(await listSecrets(db, id)).some(isUnexpired))
    throw invalid('jwks_uri', 'or jwks is all that this client can authenticate with; add a secret first');
  return changedRow(fields, disabled);
}

/** The hooks that write a client. All client routes share them. */
export const clientWrites: Partial<EntityDefinition<Client, ClientView, undefined>> = {
  newId: (input, parent) =>
    chosenId.safeParse(input.client_id).data ?? newId(parent.organization_id ? 'm2morg' : 'm2m'),
  toRow: (context, change) =>
    change.before ? changedClientRow(context, change.before, change) : newClientRow(context, change),
  warnings: ({ db, base }, client) => clientWarnings(db, base, client),

  effects: (_, before, after) => (after ? clientEffects(before.fields, after.fields) : []),
  /** No secret is generated for a client with keys, a public client or a client from a file. */
  async afterSave({ db, store }, { id, kind, fields }, { before, input, isFromFile }) {
    if (kind === 'organization') await declareScopes(db, { client_id: id }, fields.scopes);
    if (before) return undefined;
    const needsNone = fields.public || hasKeys(fields) || isFromFile;
    const plain_secret = chosenSecret.safeParse(input.plain_secret).data ?? (needsNone ? undefined : newClientSecret());
    if (plain_secret) await storeSecret(store, id, plain_secret);
    return { plain_secret };
  },

  async beforeDelete({ db, base, actor }, client) {
    if (client.kind === 'embedded')
      throw new Failure(
        'conflict',
        "this client is built in; disable it, or empty its resource's gateway.embed_origins",
      );
    await checkAudienceAccess(db, base, actor, audienceOfClient(client));
  },
  countDependents: async (db, id) => ({ consent: await countWhere(db, 'consents', 'client_id', id) }),
};
