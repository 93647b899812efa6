import { invalid } from '../../../core/fields.js';
import { excerpt } from '../../../core/text.js';
import { findByEitherId } from '../../../modules/organizations/organizations.js';
import type { DashboardRequest } from '../request.js';
import { CLIENT_POLICY } from './client-policy.js';
import * as field from './fields.js';
import type { Section } from './form.js';

export const ORGANIZATION_SECTIONS: Section[] = [
  {
    fields: [
      field.text('display_name', 'Name', { isRequired: true, placeholder: 'Acme' }),
      field.code('external_id', 'External ID', {
        placeholder: 'acme',
        help: 'Your own ID for it. Tokens carry it as external_oid.',
      }),
      field.pairs('metadata', 'Notes of your own', 'record', [
        ['Key', 'plan'],
        ['Value', 'enterprise'],
      ]),
      CLIENT_POLICY,
    ],
  },
];

/** A list to choose from, or a box for an id once there are too many for that. */
export async function organizationField({ api }: DashboardRequest, none: string, help?: string): Promise<field.Field> {
  const { items, next_page_token } = await api.organizations.list({ page_size: 100 });
  if (next_page_token)
    return field.code('organization_id', 'Organization', { help: `Its ID, or yours for it. ${help ?? ''}` });
  const choices = items.map(({ id, display_name }): [string, string] => [id, display_name]);
  choices.sort(([, a], [, b]) => a.localeCompare(b));
  return field.select('organization_id', 'Organization', [['', none], ...choices], { help });
}

/** Postern's id for what `organizationField` was given. */
export async function chosenOrganization({ db }: DashboardRequest, given: unknown): Promise<string | undefined> {
  if (typeof given !== 'string') return undefined;
  const organization = await findByEitherId(db, given);
  if (!organization) throw invalid(`organization_id: there is no organization with the ID ${excerpt(given)}`);
  return organization.id;
}
