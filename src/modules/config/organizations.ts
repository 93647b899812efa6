import { Failure } from '../../core/failure.js';
import { invalid, parse, setOf } from '../../core/fields.js';
import { clientsOf, consentsOf, ofOrganization } from '../../management/dependents.js';
import type { JsonObject } from '../../platform/http/input.js';
import { policyEffects, policyWarnings } from '../clients/policy-entries.js';
import { createDomain, deleteDomain, domainSchema } from '../domains/domains.js';
import {
  createOrganization,
  deleteOrganization,
  newOrganizationSchema,
  releaseExternalId,
  updateOrganization,
} from '../organizations/organizations.js';
import { changesBetween, dropped, patchBetween, withoutDefaultsOf } from './difference.js';
import { ADMIN, disabling, type Kind } from './kind.js';
import type { Objects } from './stored.js';

type Stored = Objects['organizations'];

export const organizationEntry = newOrganizationSchema.extend({
  domains: setOf(domainSchema.shape.domain, 10_000).default([]),
});
const brief = withoutDefaultsOf(organizationEntry);

const domainNames = (stored: Stored | undefined): string[] => stored?.domains.map(({ domain }) => domain).sort() ?? [];

function described(stored: Stored): JsonObject {
  return { ...stored.fields, external_id: stored.externalId, disabled: stored.disabled };
}

export const organizations: Kind<Stored> = {
  noun: 'organization',
  exported: (stored) => brief({ ...described(stored), domains: domainNames(stored) }),
  involved: ({ id }) => ({ organizationId: id }),

  async plan({ base }, { id, input }, before) {
    const { id: _, domains, ...wanted } = parse(organizationEntry, input);
    const had = domainNames(before);
    const whole = { ...wanted, domains: domains.toSorted() };
    const fields = before
      ? changesBetween({ ...described(before), domains: had }, whole)
      : changesBetween({}, brief(whole));
    if (!fields.length) return undefined;

    const patch = before && patchBetween(described(before), wanted);
    const lost = before?.domains.filter(({ domain }) => !domains.includes(domain)) ?? [];
    return {
      fields,
      effects: [
        ...disabling(before, wanted.disabled),
        ...(before ? policyEffects(before.fields.client_policy, wanted.client_policy) : []),
        ...lost.map(
          ({ domain }) => `addresses at ${domain} no longer lead to it, nor count as verified by its provider`,
        ),
      ],
      involved: { organizationId: id },
      async release(trx) {
        if (patch && 'external_id' in patch) await releaseExternalId(trx, id);
        for (const domain of lost) await deleteDomain(trx, id, domain.id);
      },
      async write(trx) {
        await (patch
          ? updateOrganization(trx, base, ADMIN, id, patch)
          : createOrganization(trx, ADMIN, { id, ...wanted }));
        for (const domain of dropped(domains, had)) {
          await createDomain(trx, id, { domain }).catch((error: unknown) => {
            if (!(error instanceof Failure)) throw error;
            throw invalid(error.message.replace(/^domain/, `domains[${domains.indexOf(domain)}]`));
          });
        }
        return async () => policyWarnings(wanted.client_policy);
      },
    };
  },

  async remove(trx, { id }, { base }) {
    const { domains: domain, connections: connection, users: user } = await ofOrganization(trx, id);
    const [client, consent] = [
      await clientsOf(trx, 'organization_id', id),
      await consentsOf(trx, 'organization_id', id),
    ];
    await deleteOrganization(trx, base, ADMIN, id);
    return { domain, connection, user, client, consent };
  },
};
