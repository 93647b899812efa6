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
  /** Asks the provider to authenticate the user again. */
  forceAuthn?: boolean;
}

// Loaded at first use, because the library slows startup and most servers never need it.
const library = (): Promise<typeof import('@node-saml/node-saml')> => import('@node-saml/node-saml');

function common(sp: ServiceProvider): Pick<SamlConfig, 'issuer' | 'callbackUrl' | 'identifierFormat'> {
  // Let the provider choose the NameID format. Entra ID and AD FS refuse a format that they are not set up for.
  return { issuer: sp.entityId, callbackUrl: sp.acsUrl, identifierFormat: null };
}

export async function serviceProviderMetadata(sp: ServiceProvider): Promise<string> {
  return (await library()).generateServiceProviderMetadata({ ...common(sp), wantAssertionsSigned: true });
}

export async function samlClient(sp: ServiceProvider, idp: Idp, request: SamlRequest): Promise<SAML> {
  const { SAML: Client, ValidateInResponseTo } = await library();
  // The flow's row already makes a request single-use, so this cache only has to recognize the one request id.
  const isOurs = async (id: string | null): Promise<string | null> =>
    id === request.id ? new Date().toISOString() : null;
  return new Client({
    ...common(sp),
    entryPoint: idp.ssoUrl,
    idpIssuer: idp.entityId,
    idpCert: idp.certificates,
    // At least one must be signed. Entra ID signs only the assertion, and Google may sign only the response.
    wantAssertionsSigned: false,
    wantAuthnResponseSigned: false,
    // Otherwise the provider refuses a user who signed in without a password.
    disableRequestedAuthnContext: true,
    skipRequestCompression: idp.binding === 'HTTP-POST',
    forceAuthn: request.forceAuthn ?? false,
    // saml-response.ts validates the times on the main thread, with the same clock as the rest of Postern.
    acceptedClockSkewMs: -1,
    generateUniqueId: () => request.id,
    validateInResponseTo: ValidateInResponseTo.always,
    cacheProvider: { saveAsync: async () => null, getAsync: isOurs, removeAsync: isOurs },
  });
}

/** The provider's sign-in URL. With the HTTP-POST binding, `fields` is the form that the browser posts there. */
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
