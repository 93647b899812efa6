import { z } from 'zod';
import { parse } from '../../core/validation.js';
import { defineEntity } from '../../management/define-entity.js';
import { field } from '../../management/field-info.js';
import { isoTimeOf, time } from '../../management/shapes.js';
import type { Tables } from '../../platform/database/index.js';
import { organizations } from '../organizations/index.js';
import { checkDomainIsFree, ownedDomain } from './domains.js';

const fields = z.strictObject({
  domain: field(ownedDomain, 'Domain', {
    control: 'code',
    placeholder: 'acme.com',
    help: 'Postern does not check who owns it. Once the organization has a provider, addresses there can sign in by no other.',
  }),
});

const shape = z.looseObject({ id: z.string(), domain: z.string(), organization_id: z.string(), create_time: time });

/** A domain decides which provider users must sign in with, so postern:clients may only read domains. */
export const domains = defineEntity<Tables['domains'], z.output<typeof shape>>({
  name: 'domain',
  plural: 'domains',
  idPrefix: 'dom',
  description: 'Email addresses in its domains lead to its provider.',
  deleteEffect:
    'addresses there no longer lead to this organization’s provider, nor count as verified by it, and can sign in by your other connections',
  parent: organizations,
  fields,
  createFields: fields,
  verbs: ['create', 'delete'],
  columns: { Domain: 'domain', Added: 'create_time' },
  organizationColumn: 'organization_id',
  // A configuration file lists domains in their organization's entry.
  config: false,

  shape,
  read: (row) => row,
  present: ({ id, domain, organization_id, create_time }) => ({
    id,
    domain,
    organization_id,
    create_time: isoTimeOf(create_time),
  }),
  nameOf: ({ domain }) => domain,
  async toRow({ db }, { values }) {
    const { domain } = parse(fields, values);
    await checkDomainIsFree(db, domain, ['domain']);
    return { domain };
  },
});
