import { excerpt, Failure, shellWord } from '../../core/index.js';
import type { Client } from '../../modules/clients/clients.js';
import { getAddressedResource, type Resource } from '../../modules/resources/resources.js';
import { type Authority, issuerUrl, ROOT_KEY } from '../tokens/authority.js';
import { isDocumentId } from './tolerance/document.js';

/** An authorization server: a resource's, or the root, which serves clients that drop an issuer's path. */
export interface Issuer {
  /** The key under which the issuer's rows are stored. */
  key: string;
  url: string;
  resource?: Resource;
}

export async function getIssuer({ base, cache }: Authority, key: string): Promise<Issuer> {
  if (key === ROOT_KEY) return { key, url: base };
  const resource = await cache.get(getAddressedResource, key);
  return { key, url: issuerUrl(base, key), resource };
}

/** A client belongs to the issuer at which it was registered. A metadata document works at every issuer. */
export function isClientOf({ resource }: Pick<Issuer, 'resource'>, { kind, resourceId }: Client): boolean {
  return kind === 'metadata_document' || resourceId === resource?.id;
}

/** The caller learns no more than this. Only the operator sees the hint. */
export function clientAuthFailed(hint: string): Failure {
  const text = 'client authentication failed: the client is unknown or disabled at this issuer, or its proof is wrong';
  return new Failure('invalid_client', text, { hint });
}

/** A long unknown id may be a secret sent in the wrong field, so only its start is quoted. */
export function loggableId(id: string): string {
  return id.length < 32 || isDocumentId(id) ? excerpt(id, 500) : excerpt(id, 8);
}

/** The hint for a client id that an issuer does not accept. */
export function unknownClientHintFor(client: Client | undefined, { resource }: Issuer): string {
  if (!client) {
    return 'no client has this id: it was deleted, or is of another server or data folder; the user must remove the server from their client and add it again';
  }
  if (client.disabled)
    return `the client is disabled; to let it in, run: postern ${client.kind === 'credential' ? 'credentials' : 'clients'} enable ${shellWord(client.id)}`;
  const name = (id: string | undefined): string => (id ? `the issuer of the resource ${id}` : 'the root issuer');
  return `the client belongs to ${name(client.resourceId)}, and came to ${name(resource?.id)}; it must use its own issuer's endpoints, or register again`;
}
