import { excerpt, Failure, type PolicyRefusal, shellWord } from '../../core/index.js';
import { type Client, isDynamicClient } from '../../modules/clients/clients.js';
import { allows, entryFor } from '../../modules/clients/policy-entries.js';
import { destinationOf } from '../../modules/clients/redirect-uris.js';
import type { Organization } from '../../modules/organizations/organizations.js';
import type { Resource } from '../../modules/resources/resources.js';

const COMMANDS = { resource: 'resources', organization: 'orgs' };

function howToAllow({ owner, entry }: PolicyRefusal, id: string): string {
  return entry
    ? `to allow it, run: postern ${COMMANDS[owner]} allow ${shellWord(id)} ${shellWord(entry)}`
    : 'to allow it, make its client yourself: postern clients create';
}

/** Clients that an operator created need no approval. `redirectUri` is the URI in use, or empty if there is none. */
export function checkClientPolicies(
  client: Client,
  redirectUri: string,
  resource: Resource,
  organization?: Organization,
): void {
  if (!isDynamicClient(client)) return;
  const applicant = {
    documentUrl: client.kind === 'metadata_document' ? client.id : undefined,
    redirectUri: redirectUri || undefined,
  };
  const owners = [
    ['resource', resource, resource.fields.name],
    ['organization', organization, `your organization, ${organization?.fields.display_name}`],
  ] as const;
  for (const [owner, holder, name] of owners) {
    const policy = holder?.fields.client_policy;
    if (!policy || allows(policy, applicant)) continue;
    const policyRefusal = { owner, entry: entryFor(applicant) };
    const where = redirectUri && ` (at ${excerpt(destinationOf(redirectUri))})`;
    throw new Failure(
      'client_not_allowed',
      `the app "${excerpt(client.fields.name || client.id, 100)}"${where} is not approved by the policy of ${excerpt(name)}`,
      {
        policyRefusal,
        hint: `the client_policy of the ${owner} ${holder.id} allows ${excerpt(policy.allow.join(', '), 300) || 'nothing'} | ${howToAllow(policyRefusal, holder.id)}`,
      },
    );
  }
}
