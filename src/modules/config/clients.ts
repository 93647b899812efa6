import { chosenId, invalid, parse } from '../../core/fields.js';
import { consentsOf } from '../../management/dependents.js';
import type { JsonObject } from '../../platform/http/input.js';
import { hasKeys } from '../clients/clients.js';
import { clientWarnings, createClient, deleteClient, updateClient } from '../clients/managed.js';
import { addSecret } from '../clients/rotation.js';
import { newOrganizationClientSchema, newResourceClientSchema } from '../clients/schemas.js';
import { isLive, matching, wasDeleted } from '../clients/secrets.js';
import { type Owner, withResourceDefaults } from '../clients/settle.js';
import { uriKey } from '../resources/resource-uris.js';
import { scopeNames } from '../resources/resources.js';
import { changesBetween, dropped, patchBetween, withoutDefaultsOf } from './difference.js';
import type { Entry } from './entries.js';
import { ADMIN, disabling, type Kind, type Planning } from './kind.js';
import type { Objects } from './stored.js';

type Stored = Objects['clients'];

export const organizationClientEntry = newOrganizationClientSchema.extend({ organization_id: chosenId });
export const resourceClientEntry = newResourceClientSchema.extend({ resource_id: chosenId });
const briefOfOrganization = withoutDefaultsOf(organizationClientEntry);
const briefOfResource = withoutDefaultsOf(resourceClientEntry);
const brief = (client: JsonObject): JsonObject =>
  (client.organization_id ? briefOfOrganization : briefOfResource)(client);

interface Wanted {
  owner: Owner;
  fields: Stored['fields'];
  disabled: boolean;
  secret: string | undefined;
}

function described({ organizationId, resourceId, fields: { vouched: _, ...fields }, disabled }: Stored): JsonObject {
  return { organization_id: organizationId, resource_id: resourceId, ...fields, disabled };
}

function readEntry({ resources, stored, warnings }: Planning, { id, input }: Entry, before?: Stored): Wanted {
  if (!input.organization_id === !input.resource_id)
    throw invalid('organization_id or resource_id is required, and not both');
  const schema = input.organization_id ? organizationClientEntry : resourceClientEntry;
  const { id: _, client_id, plain_secret: secret, disabled, ...draft } = parse(schema, input);
  if (client_id && client_id !== id) throw invalid('client_id and id differ; give only one');
  if ('organization_id' in draft) {
    const { organization_id, ...fields } = draft;
    return { owner: { organization_id }, fields, disabled, secret };
  }

  const { resource_id, ...own } = draft;
  const resource = resources.get(resource_id) ?? stored.resources.get(resource_id)?.fields;
  // Its resource has a mistake, so it will not be written.
  if (!resource) return { owner: { resource_id }, fields: { scopes: [], ...own }, disabled, secret };
  const fields = withResourceDefaults(own, resource);
  const stale = dropped(fields.scopes, scopeNames(resource)).filter((scope) => before?.fields.scopes.includes(scope));
  if (stale.length) warnings.push(`the client ${id} has the scope ${stale.join(', ')}, which its resource has not`);
  return { owner: { resource_id }, fields, disabled, secret };
}

/** The resources that its audience comes to name by this very file. Any other that no admin gave it stays closed to it. */
function newlyReached({ claimed }: Planning, { fields }: Stored, audience: string[] = []): string[] {
  return dropped([...new Set(audience.flatMap((name) => claimed.get(uriKey(name)) ?? []))], fields.vouched ?? []);
}

/** A secret that has expired or was deleted may have leaked, so the file does not make it work again. */
async function isNewTo({ store, warnings }: Planning, { id, secrets }: Stored, secret: string): Promise<boolean> {
  const known = matching(store, secrets, secret);
  if (known.some(isLive)) return false;
  if (!known.length && !(await wasDeleted(store, id, secret))) return true;
  warnings.push(
    `the plain_secret of the client ${id} ${known.length ? 'has expired' : 'was deleted'}, and does not work; give it another, or leave it out`,
  );
  return false;
}

export const clients: Kind<Stored> = {
  noun: 'client',
  exported: (client) => brief(described(client)),
  involved: ({ id, resourceId, organizationId }) => ({ clientId: id, resourceId, organizationId }),

  async plan(planning, entry, before) {
    const { base, store } = planning;
    const { id } = entry;
    const { owner, fields: own, disabled, secret } = readEntry(planning, entry, before);
    const wanted: JsonObject = { ...owner, ...own, disabled };
    const fields = before ? changesBetween(described(before), wanted) : changesBetween({}, brief(wanted));
    const moved = before && fields.find(({ field }) => field in owner);
    if (moved) throw invalid(`${moved.field} cannot be changed; create another client`);
    const isNewSecret = secret !== undefined && (!before || (await isNewTo(planning, before, secret)));
    if (isNewSecret) fields.push({ field: 'plain_secret', secret: true });
    const reached = before ? newlyReached(planning, before, own.audience) : [];
    if (!fields.length && !reached.length) return undefined;

    const effects = [
      ...disabling(before, disabled),
      ...reached.map((each) => `it gets access to the resource ${each}`),
    ];
    if (isNewSecret && before?.secrets.length) effects.push('its earlier secrets stop working');
    if (!before && !secret && !own.public && !hasKeys(own))
      effects.push(`it has no secret yet; give it a plain_secret, or run: postern clients secrets create ${id}`);
    return {
      fields,
      effects,
      involved: {
        clientId: id,
        ...('resource_id' in owner ? { resourceId: owner.resource_id } : { organizationId: owner.organization_id }),
      },
      async write(trx) {
        const context = { base, store: { ...store, db: trx }, actor: ADMIN };
        if (!before) {
          const input = { id, ...own, disabled, plain_secret: secret };
          const { client } = await createClient(context, owner, input, { showsSecret: false });
          return () => clientWarnings(trx, base, client);
        }
        const shelf = { kinds: [before.kind] };
        if (isNewSecret) {
          if (before.fields.public) throw invalid('plain_secret cannot be set on a public client');
          await trx.deleteFrom('client_secrets').where('client_id', '=', id).execute();
          await addSecret(context, shelf, id, { plain_secret: secret });
        }
        const patch = { ...patchBetween(described(before), wanted), ...(reached.length && { audience: own.audience }) };
        const client = await updateClient(context, shelf, id, patch);
        return () => clientWarnings(trx, base, client);
      },
    };
  },

  async remove(trx, { id, kind }, { base, store }) {
    const consent = await consentsOf(trx, 'client_id', id);
    await deleteClient({ base, store: { ...store, db: trx }, actor: ADMIN }, { kinds: [kind] }, id);
    return { consent };
  },
};
