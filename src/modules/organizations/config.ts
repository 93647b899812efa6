import { setOf } from '../../core/fields.js';
import { type JsonObject, newId } from '../../core/index.js';
import { without } from '../../core/lists.js';
import { parse } from '../../core/validation.js';
import type { ConfigSection } from '../../management/config-section.js';
import { changesBetween, patchBetween, withoutDefaultsOf } from '../../management/difference.js';
import { idField } from '../../management/shapes.js';
import { checkDomainIsFree, ownedDomain } from '../domains/domains.js';
import { type Organization, organizationInput, organizationSchema, releaseExternalId } from './organizations.js';

type Loaded = Organization & { domains?: string[] };

const entry = organizationSchema.extend({ id: idField, domains: setOf(ownedDomain, 10_000).default([]) });
const withoutDefaults = withoutDefaultsOf(entry);

const toEntry = (object: Loaded): JsonObject => ({ ...organizationInput(object), domains: object.domains });

/** An organization's entry also lists its domains. */
export const organizationSection: ConfigSection<Loaded> = {
  entry,
  async load(db, objects) {
    const domains = new Map(objects.map(({ id }) => [id, [] as string[]]));
    const rows = await db
      .selectFrom('domains')
      .selectAll()
      .where('organization_id', 'in', [...domains.keys()])
      .execute();
    for (const { organization_id, domain } of rows) domains.get(organization_id)?.push(domain);
    return objects.map((object) => ({ ...object, domains: domains.get(object.id)?.sort() }));
  },
  export: async (_, objects) => objects.map((object) => withoutDefaults(toEntry(object))),

  async compare(_, { id, input }, before) {
    const { id: _id, domains, ...wanted } = parse(entry, input);
    const whole = { ...wanted, domains: domains.toSorted() };
    const fields = before ? changesBetween(toEntry(before), whole) : changesBetween({}, withoutDefaults(whole));
    if (!fields.length) return undefined;

    const patch = before && patchBetween(organizationInput(before), wanted);
    const lost = without(before?.domains ?? [], domains);
    return {
      fields,
      input: patch ?? { id, ...wanted },
      effects: lost.map(
        (domain) => `addresses at ${domain} no longer lead to it, nor count as verified by its provider`,
      ),
      async release({ db }) {
        if (patch && 'external_id' in patch) await releaseExternalId(db, id);
        if (lost.length) await db.deleteFrom('domains').where('domain', 'in', lost).execute();
      },
      async afterSave({ db }) {
        for (const domain of without(domains, before?.domains ?? [])) {
          await checkDomainIsFree(db, domain, ['domains', domains.indexOf(domain)]);
          const row = { id: newId('dom'), create_time: Date.now(), organization_id: id, domain };
          await db.insertInto('domains').values(row).execute();
        }
      },
    };
  },
};
