import { isJsonObject, type JsonObject, splitList } from '../../../core/index.js';
import { organizations } from '../../../modules/organizations/index.js';
import { type Field, Inputs } from './fields.js';

/** An empty field means "no policy", so a policy that allows no app needs a keyword. */
const NONE = 'none';

export const CLIENT_POLICY: Field = {
  ...new Inputs(organizations.fields).get('client_policy'),
  name: 'client_policy.allow',
  control: 'area',
  show: (allow: string[] | undefined) => [allow ? allow.join('\n') || NONE : ''],
  read([typed = '']) {
    const entries = splitList(typed);
    if (!entries.length) return null;
    return entries.join().toLowerCase() === NONE ? [] : entries;
  },
};

function allowedIn({ client_policy }: JsonObject): string[] | null | undefined {
  return isJsonObject(client_policy) ? (client_policy.allow as string[] | null) : undefined;
}

export function withPolicy(changes: JsonObject): JsonObject {
  return allowedIn(changes) === null ? { ...changes, client_policy: null } : changes;
}
