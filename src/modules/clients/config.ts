import { sql } from 'kysely';
import { chosenId } from '../../core/fields.js';
import { invalid, type JsonObject } from '../../core/index.js';
import { without } from '../../core/lists.js';
import { parse } from '../../core/validation.js';
import type { ConfigSection, Entry, Planning } from '../../management/config-section.js';
import { changesBetween, patchBetween, withoutDefaultsOf } from '../../management/difference.js';
import { uriKey, urisOf } from '../resources/resource-uris.js';
import { findResource, type ResourceFields, readResource, scopeNames } from '../resources/resources.js';
import { resourcesNamed } from './audience.js';
import { type Client, type ClientFields, hasKeys } from './clients.js';
import { newOrganizationClientSchema, newResourceClientSchema } from './schemas.js';
import { isUnexpired, matchingSecrets, type Secret, storeSecret, wasDeleted } from './secrets.js';
import { type Owner, withResourceDefaults } from './validate.js';

type Loaded = Client & { secrets?: Secret[] };

const organizationEntry = newOrganizationClientSchema.extend({ organization_id: chosenId });
const resourceEntry = newResourceClientSchema.extend({ resource_id: chosenId });
const [trimOrganizationEntry, trimResourceEntry] = [
  withoutDefaultsOf(organizationEntry),
  withoutDefaultsOf(resourceEntry),
];
const withoutDefaults = (client: JsonObject): JsonObject =>
  (client.organization_id ? trimOrganizationEntry : trimResourceEntry)(client);

function toEntry({ organizationId, resourceId, fields: { vouched: _, ...fields }, disabled }: Client): JsonObject {
  return { organization_id: organizationId, resource_id: resourceId, ...fields, disabled };
}

async function resourceAfter(planning: Planning, id: string): Promise<ResourceFields | undefined> {
  planning.resources ??= new Map();
  if (!planning.resources.has(id)) planning.resources.set(id, (await findResource(planning.context.db, id))?.fields);
  return planning.resources.get(id);
}

type Wanted = { owner: Owner; fields: ClientFields; disabled: boolean; secret: string | undefined };

async function readEntry(planning: Planning, { id, input }: Entry, before?: Client): Promise<Wanted> {
  if (!input.organization_id === !input.resource_id)
    throw invalid('organization_id', 'or resource_id is required, and not both');
  const schema = input.organization_id ? organizationEntry : resourceEntry;
  const { id: _, client_id, plain_secret: secret, disabled, ...draft } = parse(schema, input);
  if (client_id && client_id !== id) throw invalid('client_id', 'and id differ; give only one');
  if ('organization_id' in draft) {
    const { organization_id, ...fields } = draft;
    return { owner: { organization_id }, fields, disabled, secret };
  }

  const { resource_id, ...own } = draft;
  const resource = await resourceAfter(planning, resource_id);
  // The resource's entry has an error, so this client will not be written.
  if (!resource) return { owner: { resource_id }, fields: { scopes: [], ...own }, disabled, secret };
  const fields = withResourceDefaults(own, resource);
  const stale = without(fields.scopes, scopeNames(resource)).filter((scope) => before?.fields.scopes.includes(scope));
  if (stale.length)
    planning.warnings.push(`the client ${id} has the scope ${stale.join(', ')}, which its resource has not`);
  return { owner: { resource_id }, fields, disabled, secret };
}

/** The resources that the audience starts to match because of this file. Other unapproved resources stay blocked. */
function newlyGrantedResources({ claimedNames }: Planning, { fields }: Client, audience: string[] = []): string[] {
  return without([...new Set(audience.flatMap((name) => claimedNames?.get(uriKey(name)) ?? []))], fields.vouched ?? []);
}

/** An expired or deleted secret may have leaked, so a file never makes such a secret work again. */
async function isUnknownSecret(
  { context: { store }, warnings }: Planning,
  { id, secrets = [] }: Loaded,
  secret: string,
): Promise<boolean> {
  const known = matchingSecrets(store, secrets, secret);
  if (known.some(isUnexpired)) return false;
  if (!known.length && !(await wasDeleted(store, id, secret))) return true;
  warnings.push(
    `the plain_secret of the client ${id} ${known.length ? 'has expired' : 'was deleted'}, and does not work; give it another, or leave it out`,
  );
  return false;
}

export const clientSection: ConfigSection<Loaded> = {
  // Files never manage credentials, self-registered clients or built-in clients.
  where: sql`kind in ('organization', 'resource')`,

  async load(db, clients) {
    const secrets = new Map(clients.map(({ id }) => [id, [] as Secret[]]));
    const rows = await db
      .selectFrom('client_secrets')
      .selectAll()
      .where('client_id', 'in', [...secrets.keys()])
      .orderBy('id')
      .execute();
    // Ignore `last_used_time`, so that using a secret does not count as a change to the client.
    for (const row of rows) secrets.get(row.client_id)?.push({ ...row, last_used_time: null });
    return clients.map((client) => ({ ...client, secrets: secrets.get(client.id) }));
  },

  /** Applying a file approves every audience in the file, so the export omits audiences that no admin approved. */
  async export({ db, base }, clients, warnings) {
    const names = [...new Set(clients.flatMap(({ fields }) => fields.audience ?? []))];
    const rows = names.length ? await resourcesNamed(db, base, names).selectAll().execute() : [];
    const owners = new Map(
      rows
        .map(readResource)
        .flatMap(({ id, fields }) => [id, ...urisOf(base, fields)].map((name) => [uriKey(name), id])),
    );
    return clients.map((client) => {
      const { audience, vouched = [] } = client.fields;
      const claims = (audience ?? []).filter(
        (name) => owners.has(uriKey(name)) && !vouched.includes(owners.get(uriKey(name)) ?? ''),
      );
      if (claims.length)
        warnings.push(
          `the audience ${claims.join(', ')} of the client ${client.id} is left out: it names a resource that no admin gave it`,
        );
      return withoutDefaults({ ...toEntry(client), audience: audience && without(audience, claims) });
    });
  },

  async compare(planning, entry, before) {
    const { id } = entry;
    const { owner, fields: own, disabled, secret } = await readEntry(planning, entry, before);
    const wanted: JsonObject = { ...owner, ...own, disabled };
    const fields = before ? changesBetween(toEntry(before), wanted) : changesBetween({}, withoutDefaults(wanted));
    const moved = before && fields.find((change) => change.field in owner);
    if (moved) throw invalid(moved.field, 'cannot be changed; create another client');
    const isNewSecret = secret !== undefined && (!before || (await isUnknownSecret(planning, before, secret)));
    if (isNewSecret) fields.push({ field: 'plain_secret', secret: true });
    const granted = before ? newlyGrantedResources(planning, before, own.audience) : [];
    if (!fields.length && !granted.length) return undefined;

    const effects = granted.map((each) => `it gets access to the resource ${each}`);
    if (isNewSecret && before?.secrets?.length) effects.push('its earlier secrets stop working');
    if (!before && !secret && !own.public && !hasKeys(own))
      effects.push(`it has no secret yet; give it a plain_secret, or run: postern clients secrets create ${id}`);
    if (!before) return { fields, effects, parent: owner, input: { id, ...own, disabled, plain_secret: secret } };
    if (isNewSecret && before.fields.public) throw invalid('plain_secret', 'cannot be set on a public client');
    return {
      fields,
      effects,
      input: { ...patchBetween(toEntry(before), wanted), ...(granted.length && { audience: own.audience }) },
      async beforeSave({ db, store }) {
        if (!isNewSecret) return;
        await db.deleteFrom('client_secrets').where('client_id', '=', id).execute();
        await storeSecret(store, id, secret);
      },
    };
  },
};
