import { invalid } from '../../../core/failure.js';
import { excerpt } from '../../../core/text.js';
import type { DashboardRequest } from '../request.js';
import { unlessMissing } from '../request.js';
import type { Field } from './fields.js';
import { CODE, select } from './fields.js';

const ORGANIZATION = { name: 'organization_id', label: 'Organization' };

/** A list to choose from, or a box for an id once there are too many for that. */
export async function organizationField({ api }: DashboardRequest, none: string, help?: string): Promise<Field> {
  const { items, next_page_token } = await api.organizations.list({ page_size: 100 });
  if (next_page_token) return { ...ORGANIZATION, ...CODE, help: `Its ID, or yours for it. ${help ?? ''}` };
  const choices = items.map(({ id, display_name }): [string, string] => [id, display_name]);
  choices.sort(([, a], [, b]) => a.localeCompare(b));
  return { ...ORGANIZATION, ...select([['', none], ...choices]), help };
}

/** Postern's id for what `organizationField` was given. */
export async function chosenOrganization({ api }: DashboardRequest, given: unknown): Promise<string | undefined> {
  if (typeof given !== 'string') return undefined;
  const organization =
    (await api.organizations.get(given).catch(unlessMissing)) ??
    (await api.organizations.list({ external_id: given })).items[0];
  if (organization) return organization.id;
  throw invalid('organization_id', `there is no organization with the ID ${excerpt(given)}`, { isSentence: true });
}
