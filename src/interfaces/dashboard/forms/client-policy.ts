import { isJsonObject, type JsonObject, sentence, splitList } from '../../../core/index.js';
import { clientPolicySchema, policyEffects } from '../../../modules/clients/policy-entries.js';
import { organizations } from '../../../modules/organizations/index.js';
import type { ClientPolicy } from '../../../sdk/types.js';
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

export function policyLosses(before: ClientPolicy | undefined, changes: JsonObject): string[] {
  // An invalid policy will be rejected, so it has no effects to confirm.
  return policyEffects(before, clientPolicySchema.safeParse({ allow: allowedIn(changes) }).data).map(sentence);
}
