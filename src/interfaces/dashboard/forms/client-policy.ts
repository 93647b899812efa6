import { sentence } from '../../../core/phrases.js';
import { splitList } from '../../../core/text.js';
import { clientPolicySchema, policyEffects } from '../../../modules/clients/policy-entries.js';
import { isJsonObject, type JsonObject } from '../../../platform/http/input.js';
import type { ClientPolicy } from '../../../sdk/types.js';
import * as field from './fields.js';

/** An empty box is no policy, so a policy that allows nothing needs a word. */
const NONE = 'none';

export const CLIENT_POLICY: field.Field = {
  ...field.lines('client_policy.allow', 'Approved apps', {
    placeholder: 'claude.ai\n*.example.com\ncursor:\nloopback',
    help: `One a line: a redirect host, an app’s scheme, loopback, or a metadata document’s URL. If empty, every app may sign users in; “${NONE}” leaves only the clients that you made.`,
  }),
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
  // One that will be refused loses nothing.
  return policyEffects(before, clientPolicySchema.safeParse({ allow: allowedIn(changes) }).data).map(sentence);
}
