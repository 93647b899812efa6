import { Failure } from '../../core/index.js';
import { gatewayInAudience, resourcesInAudience } from '../../modules/clients/audience.js';
import type { Client } from '../../modules/clients/clients.js';
import { findOrganization, type Organization } from '../../modules/organizations/organizations.js';
import { findResource, type Resource, scopeNames } from '../../modules/resources/resources.js';
import type { ObjectReader } from '../../platform/cache.js';
import type { Db } from '../../platform/database/index.js';
import { enabled } from './access.js';

/** A machine client with the organization or resource that owns it. A management credential has no owner. */
export interface Machine {
  client: Client;
  organization?: Organization;
  resource?: Resource;
  /** The client's scopes that are still allowed. */
  scopes: string[];
  /** For an organization's client: the resources that its audience names. */
  targets?: { id: string }[];
}

interface NamedInAudience {
  gateway: string | undefined;
  resources: { id: string; disabled: boolean }[];
}

async function findNamedInAudience(db: Db, key: string): Promise<NamedInAudience> {
  const [base, audience] = JSON.parse(key);
  return { gateway: await gatewayInAudience(db, audience), resources: await resourcesInAudience(db, base, audience) };
}

/** Throws if the client or its owner is deleted or disabled. */
export async function checkMachine(
  objects: ObjectReader,
  base: string,
  candidate: Client | undefined,
): Promise<Machine> {
  const client = enabled('client', candidate);
  const { scopes, audience = [], vouched = [] } = client.fields;
  if (client.resourceId) {
    const resource = enabled('resource', await objects.get(findResource, client.resourceId));
    const left = scopes.filter((scope) => scopeNames(resource.fields).includes(scope));
    if (left.length || !scopes.length) return { client, resource, scopes: left };
    throw new Failure('no_scope_allowed', "the resource no longer has any of this client's scopes");
  }
  if (!client.organizationId) return { client, scopes };

  const organization = enabled('organization', await objects.get(findOrganization, client.organizationId));
  const { gateway, resources } = await objects.get(findNamedInAudience, JSON.stringify([base, audience]));
  if (gateway) {
    throw new Failure('audience_not_allowed', "its audience now names a gateway's upstream", {
      hint: `take the upstream_url of the resource ${gateway} out of the audience of ${client.id}`,
    });
  }
  for (const resource of resources) {
    enabled('resource', resource);
    // The client may have had this audience before the resource was created, so an admin must confirm it.
    if (vouched.includes(resource.id)) continue;
    throw new Failure(
      'audience_not_allowed',
      `its audience now names the resource ${resource.id}, which no admin has given it`,
      { hint: `as an admin, set the audience of ${client.id} again, with or without it` },
    );
  }
  return { client, organization, scopes, targets: resources };
}
