import type { SAML, SamlConfig } from '@node-saml/node-saml';
import type { Idp } from './saml-metadata.js';

/** Postern's side of one connection. */
export interface ServiceProvider {
  entityId: string;
  acsUrl: string;
}

export interface SamlRequest {
  id: string;
  relayState: string;
  /** Asks the provider to have the user sign in afresh. */
  forceAuthn?: boolean;
}

// Loaded at first use: it adds much to the start, and most servers never need it.
const library = (): Promise<typeof import('@node-saml/node-saml')> => import('@node-saml/node-saml');

function common(sp: ServiceProvider): Pick<SamlConfig, 'issuer' | 'callbackUrl' | 'identifierFormat'> {
  // The provider chooses the format: Entra ID and AD FS refuse a request for one that they are not set up for.
  return { issuer: sp.entityId, callbackUrl: sp.acsUrl, identifierFormat: null };
}

export async function serviceProviderMetadata(sp: ServiceProvider): Promise<string> {
  return (await library()).generateServiceProviderMetadata({ ...common(sp), wantAssertionsSigned: true });
}

export async function samlClient(sp: ServiceProvider, idp: Idp, request: SamlRequest): Promise<SAML> {
  const { SAML: Client, ValidateInResponseTo } = await library();
  // The flow's row makes a request single-use, so this knows of one request and forgets nothing.
  const isOurs = async (id: string | null): Promise<string | null> =>
    id === request.id ? new Date().toISOString() : null;
  return new Client({
    ...common(sp),
    entryPoint: idp.ssoUrl,
    idpIssuer: idp.entityId,
    idpCert: idp.certificates,
    // One of the two must be signed. Entra ID signs only the assertion, and Google can sign only the response.
    wantAssertionsSigned: false,
    wantAuthnResponseSigned: false,
    // Else a user who signed in without a password is refused by their provider.
    disableRequestedAuthnContext: true,
    skipRequestCompression: idp.binding === 'HTTP-POST',
    forceAuthn: request.forceAuthn ?? false,
    // Times are judged in saml-response.ts, on the thread whose clock the rest of Postern reads.
    acceptedClockSkewMs: -1,
    generateUniqueId: () => request.id,
    validateInResponseTo: ValidateInResponseTo.always,
    cacheProvider: { saveAsync: async () => null, getAsync: isOurs, removeAsync: isOurs },
  });
}

/** Where the browser goes, and with `fields` what it posts there. */
export async function samlLogin(
  sp: ServiceProvider,
  idp: Idp,
  request: SamlRequest,
): Promise<{ url: string; fields?: object }> {
  const saml = await samlClient(sp, idp, request);
  return idp.binding === 'HTTP-POST'
    ? { url: idp.ssoUrl, fields: await saml.getAuthorizeMessageAsync(request.relayState, {}) }
    : { url: await saml.getAuthorizeUrlAsync(request.relayState, {}) };
}
