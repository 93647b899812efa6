import { excerpt, invalid } from '../../../core/index.js';
import { choicesOf } from '../names.js';
import { type DashboardRequest, ignoreNotFound } from '../request.js';
import { CODE, type Field, select } from './fields.js';

const ORGANIZATION = { name: 'organization_id', label: 'Organization' };

/** A select list, or a text input for an id if there are too many organizations to list. */
export async function organizationField({ api }: DashboardRequest, none: string, help?: string): Promise<Field> {
  const { items, next_page_token } = await api.organizations.list({ page_size: 100 });
  if (next_page_token) return { ...ORGANIZATION, ...CODE, help: `Its ID, or yours for it. ${help ?? ''}` };
  const choices = choicesOf(items.map((item) => ({ ...item, name: item.display_name })));
  choices.sort(([, a], [, b]) => a.localeCompare(b));
  return { ...ORGANIZATION, ...select([['', none], ...choices]), help };
}

/** Resolves the input of `organizationField` to Postern's id of the organization. */
export async function chosenOrganization({ api }: DashboardRequest, given: unknown): Promise<string | undefined> {
  if (typeof given !== 'string') return undefined;
  const organization =
    (await api.organizations.get(given).catch(ignoreNotFound)) ??
    (await api.organizations.list({ external_id: given })).items[0];
  if (organization) return organization.id;
  throw invalid('organization_id', `there is no organization with the ID ${excerpt(given)}`, { isSentence: true });
}
