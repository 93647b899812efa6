import { approvedScopes } from '../directory/consents.js';
import { displayName } from '../directory/identity.js';
import { destinationOf, redirectKind } from '../directory/redirect-uris.js';
import type { Db } from '../store/tables.js';
import type { Admission } from './admission.js';
import type { Flow } from './flows.js';

export async function isConsentDue(db: Db, flow: Flow, { client, subject, scopes }: Admission): Promise<boolean> {
  // Any program on the computer can listen on a port or claim a scheme, and so pose as an approved client.
  if (redirectKind(subject.redirectUri) !== 'https') return true;
  if (client.fields.skip_consent) return false;
  if (flow.authorization.alwaysAsk) return true;
  const approved = await approvedScopes(db, subject);
  return !approved || scopes.some((scope) => !approved.includes(scope));
}

/** What views/consent.njk shows. */
export function consentView({ resource, client, identity, organization, subject, scopes }: Admission): object {
  return {
    client: { name: client.fields.name, isUnverified: client.kind === 'self_registered' },
    user: {
      name: displayName(identity.profile),
      email: identity.profile.email,
      organization: identity.organization?.name ?? organization?.fields.display_name,
    },
    scopes: resource.fields.scopes.filter(({ name }) => scopes.includes(name)),
    destination: { kind: redirectKind(subject.redirectUri), label: destinationOf(subject.redirectUri) },
  };
}
