import { type Access, checkAccess, permittedScopes } from '../directory/access.js';
import type { ConsentSubject } from '../directory/consents.js';
import type { Identity } from '../directory/identity.js';
import { isRegisteredRedirect } from '../directory/redirect-uris.js';
import { Failure } from '../http/failure.js';
import type { Db } from '../store/tables.js';
import type { Flow } from './flows.js';

/** What a flow's user may be granted. */
export interface Admission extends Access {
  identity: Identity;
  subject: ConsentSubject;
  scopes: string[];
}

/** Judged anew at each step, since anything may change while a page is open. It can only narrow what a page showed. */
export async function admit(db: Db, { authorization, userId, signIn }: Flow): Promise<Admission> {
  const { identity, organizationId } = signIn;
  if (!identity || !userId) throw new Failure('login_failed', 'the login did not succeed');

  const { resourceId, clientId, redirectUri } = authorization;
  const subject = { resourceId, clientId, userId, organizationId, redirectUri };
  const access = await checkAccess(db, subject);
  if (!isRegisteredRedirect(access.client.fields.redirect_uris ?? [], redirectUri)) {
    throw new Failure(
      'redirect_uri_mismatch',
      'the client no longer has the redirect_uri that this sign-in began with',
    );
  }
  const scopes = permittedScopes(
    access,
    identity.profile,
    signIn.scopes ?? authorization.scopes,
    identity.allowedScopes,
  );
  return { ...access, identity, subject, scopes };
}
