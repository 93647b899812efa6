import { checkJson, excerpt, Failure, isJsonObject, parseStrictUrl, withoutQuery } from '../../../core/index.js';
import type { ClientFields } from '../../../modules/clients/clients.js';
import { methodsNamed, readRegistration } from './registration.js';

// Client ID metadata documents (draft-ietf-oauth-client-id-metadata-document). Their contents are read as leniently as
// a registration. The rules that make the URL the client's identity are strict.

// The URL is the client id, which every access token contains.
const MAX_URL_LENGTH = 500;

/** No id that Postern makes, or lets an admin choose, has a colon. */
export function isDocumentId(clientId: string): boolean {
  return /^https?:/i.test(clientId);
}

export function documentUrlProblem(id: string): string | undefined {
  const url = parseStrictUrl(id);
  if (!url || !/^https:\/\/[^/@]+(\/|$)/.test(id)) return 'is not an https URL without spaces or a user name';
  if (id.length > MAX_URL_LENGTH || /[^!-~]/.test(id)) return `must be at most ${MAX_URL_LENGTH} ASCII characters`;
  if (id.includes('#')) return 'has a fragment';
  if (/\/(\.|%2e){1,2}(\/|$)/i.test(withoutQuery(id))) return 'has . or .. in its path';
  return url.pathname === '/' ? 'has no path' : undefined;
}

function readMembers(id: string, document: unknown): ClientFields {
  if (!isJsonObject(document)) throw new Error('it is not a JSON object');
  checkJson(document);
  if (document.client_id !== id) {
    throw new Error(
      `its client_id is ${excerpt(JSON.stringify(document.client_id) ?? 'missing')}, and must be its own URL`,
    );
  }
  const methods = methodsNamed(document);
  if (document.client_secret || methods.some((method) => method.startsWith('client_secret'))) {
    throw new Error('a public document can hold no secret, so it must use none or private_key_jwt');
  }
  // Treating such a client as public would let anyone impersonate a client that meant to authenticate.
  if (methods.length && !methods.some((method) => ['none', 'private_key_jwt'].includes(method))) {
    throw new Error('it names neither none nor private_key_jwt as its way to authenticate');
  }
  if (!document.redirect_uris) throw new Error('it has no redirect_uris');
  const fields = readRegistration(document, undefined, 'none');
  if (!fields.name) throw new Error('it has no client_name');
  return fields;
}

export function readDocument(id: string, document: unknown): ClientFields {
  try {
    return readMembers(id, document);
  } catch (error) {
    throw new Failure(
      'metadata_document_invalid',
      `the metadata document ${id} cannot be used: ${(error as Error).message}`,
    );
  }
}
