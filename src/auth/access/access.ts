import { Failure, type FailureOptions, shellWord } from '../../core/index.js';
import { type Client, findClient } from '../../modules/clients/clients.js';
import { isRegisteredRedirect, NO_REDIRECT } from '../../modules/clients/redirect-uris.js';
import { type Connection, findConnection } from '../../modules/connections/connections.js';
import { serves } from '../../modules/connections/serving.js';
import type { Parties } from '../../modules/consents/consents.js';
import { checkDomain, checkDomainOwner } from '../../modules/domains/email-rules.js';
import { findOrganization, type Organization } from '../../modules/organizations/organizations.js';
import { acceptsMetadataDocuments, findResource, type Resource } from '../../modules/resources/resources.js';
import type { Profile } from '../../modules/users/identity.js';
import type { User } from '../../modules/users/users.js';
import type { ObjectReader } from '../../platform/cache.js';
import { checkClientPolicies } from './client-policy.js';

/** What the checks need to know about a user. */
export type AccessUser = Pick<User, 'id' | 'disabled' | 'connectionId' | 'fields'>;

export interface Access {
  resource: Resource;
  client: Client;
  user: AccessUser;
  connection: Connection;
  organization?: Organization;
}

type Party = 'resource' | 'client' | 'user' | 'connection' | 'organization';

export function enabled<T extends { id: string; disabled: boolean }>(party: Party, value: T | undefined): T {
  if (value && !value.disabled) return value;
  throw new Failure(`${party}_disabled`, `this ${party} has been ${value ? 'disabled' : 'removed'}`, {
    hint: value && `to let it in again, run: postern ${party}s enable ${shellWord(value.id)}`,
  });
}

export function checkAcceptsRegistrations({ id, fields }: Resource): void {
  if (!fields.disable_dynamic_client_registration) return;
  throw new Failure('registration_disabled', 'this resource takes no clients that register themselves', {
    hint: `to allow them, run: postern resources update ${id} --registration`,
  });
}

export function checkAcceptsDocuments({ id, fields }: Resource): void {
  if (acceptsMetadataDocuments(fields)) return;
  throw new Failure('metadata_documents_disabled', 'this resource takes no client ID metadata documents', {
    hint: `to allow them, run: postern resources update ${id} --cimd`,
  });
}

/** A client that belongs to no resource was never checked against this resource's settings, so each use checks it. */
export function checkClientKindAccepted(resource: Resource, { kind, resourceId }: Client): void {
  if (kind === 'metadata_document') checkAcceptsDocuments(resource);
  else if (resourceId === undefined) checkAcceptsRegistrations(resource);
}

/** Whether the client has removed a redirect URI since a sign-in began with it. Someone else may own the URI now. */
export function isRedirectUriRemoved(client: Client | undefined, redirectUri: string): boolean {
  return client !== undefined && !isRegisteredRedirect(client.fields.redirect_uris ?? [], redirectUri);
}

/** Throws if the client has removed the URI. Each step checks it until the code is redeemed; a refresh does not. */
export function checkRedirectUri(client: Client | undefined, redirectUri: string, options?: FailureOptions): void {
  if (!isRedirectUriRemoved(client, redirectUri)) return;
  const message = 'the client no longer has the redirect_uri that this sign-in began with';
  throw new Failure('redirect_uri_mismatch', message, options);
}

/** Loads the other parties to a user's access, and throws if any party is deleted or disabled. */
export async function checkAccess(
  objects: ObjectReader,
  parties: Parties,
  user: AccessUser | undefined,
  profile: Profile,
): Promise<Access> {
  const resource = enabled('resource', await objects.get(findResource, parties.resourceId));
  const client = enabled('client', await objects.get(findClient, parties.clientId));
  checkClientKindAccepted(resource, client);
  const person = await checkUser(objects, resource, parties, enabled('user', user), profile);
  checkClientPolicies(client, parties.redirectUri, resource, person.organization);
  return { resource, client, user: person.user, connection: person.connection, organization: person.organization };
}

/** The part of `checkAccess` that needs no client. */
export async function checkUser(
  objects: ObjectReader,
  resource: Resource,
  parties: Partial<Parties>,
  user: AccessUser,
  profile: Profile,
): Promise<Omit<Access, 'resource' | 'client'>> {
  const connection = enabled('connection', await objects.get(findConnection, user.connectionId));
  if (!serves(resource.fields.connection_ids, connection))
    throw new Failure('connection_disabled', 'this server no longer accepts the way in which you signed in', {
      hint: `the resource no longer uses the connection ${connection.id}; to let its users in again, list it with the others: postern resources update ${resource.id} --connection ${connection.id}`,
    });
  // A grant keeps the email address it was created with, and the user's address may have changed since.
  const addresses = new Set([profile.email, user.fields.email]);
  // An identity assertion needs no email address, because the organization's own policy has approved the user.
  if (parties.redirectUri === NO_REDIRECT) addresses.delete(undefined);
  for (const each of addresses) await checkDomainOwner(objects, connection, each);
  const organization = parties.organizationId
    ? enabled('organization', await objects.get(findOrganization, parties.organizationId))
    : undefined;
  checkDomain(connection, profile);
  return { user, connection, organization };
}
