import { X509Certificate } from 'node:crypto';
import type { Element } from '@xmldom/xmldom';
import { decodeText, excerpt, isSecure, parseStrictUrl } from '../../core/index.js';
import { fetchDocument } from './requests.js';
import { childrenAt, descendants, parseXml, SAML } from './xml.js';

const MAX_CERTIFICATES = 10;
const BINDINGS = ['HTTP-Redirect', 'HTTP-POST'] as const;

/** What Postern needs of a provider's metadata. */
export interface Idp {
  entityId: string;
  ssoUrl: string;
  binding: (typeof BINDINGS)[number];
  /** In PEM format. During a key rollover there are several certificates, and each is valid for signing. */
  certificates: string[];
  wantsSignedRequests: boolean;
}

function certificatesOf(descriptor: Element): string[] {
  const texts = childrenAt(descriptor, SAML.metadata, 'KeyDescriptor')
    .filter((key) => key.getAttribute('use') !== 'encryption')
    // Only the first certificate of a chain signs responses. The others are its issuers.
    .flatMap((key) =>
      descendants(key, SAML.signature, 'X509Data').flatMap((data) =>
        childrenAt(data, SAML.signature, 'X509Certificate').slice(0, 1),
      ),
    )
    .map(({ textContent }) => (textContent ?? '').replace(/-----[^-]+-----|\s/g, ''));
  if (!texts.length) throw new Error('has no signing certificate');
  if (new Set(texts).size > MAX_CERTIFICATES) throw new Error(`has more than ${MAX_CERTIFICATES} signing certificates`);
  try {
    return [...new Set(texts)].map((text) => new X509Certificate(Buffer.from(text, 'base64')).toString());
  } catch (cause) {
    throw new Error('has a signing certificate that is damaged or cut short', { cause });
  }
}

function endpointOf(descriptor: Element): Pick<Idp, 'ssoUrl' | 'binding'> {
  const services = childrenAt(descriptor, SAML.metadata, 'SingleSignOnService');
  for (const binding of BINDINGS) {
    const ssoUrl = services
      .find((service) => service.getAttribute('Binding')?.endsWith(`:${binding}`))
      ?.getAttribute('Location')
      ?.trim();
    if (!ssoUrl) continue;
    const url = parseStrictUrl(ssoUrl);
    if (url && isSecure(url)) return { ssoUrl, binding };
    throw new Error(`has the sign-in URL ${excerpt(ssoUrl)}, which is not https`);
  }
  throw new Error('has no SingleSignOnService with the HTTP-Redirect or HTTP-POST binding');
}

/** An error's message has no subject, such as "has no entityID". The caller adds the subject. */
export function readIdpMetadata(xml: string): Idp {
  const root = parseXml(xml);
  const [descriptor, ...others] = descendants(root, SAML.metadata, 'IDPSSODescriptor');
  if (!descriptor) {
    const isOurs = descendants(root, SAML.metadata, 'SPSSODescriptor').length > 0;
    throw new Error(
      isOurs
        ? "describes a service provider; give the identity provider's"
        : 'is not SAML 2 metadata with an IDPSSODescriptor',
    );
  }
  if (others.length) throw new Error(`describes ${others.length + 1} identity providers; give the metadata of one`);
  const entityId = (descriptor.parentNode as Element).getAttribute('entityID')?.trim();
  if (!entityId) throw new Error('has no entityID');
  return {
    entityId,
    ...endpointOf(descriptor),
    certificates: certificatesOf(descriptor),
    wantsSignedRequests: ['true', '1'].includes(descriptor.getAttribute('WantAuthnRequestsSigned') ?? ''),
  };
}

export async function fetchIdpMetadata(url: string): Promise<Idp> {
  return readIdpMetadata(decodeText(await fetchDocument(url)));
}

export function describeCertificate(pem: string): { fingerprint: string; expire_time: string } {
  const { fingerprint256, validTo } = new X509Certificate(pem);
  return { fingerprint: fingerprint256, expire_time: new Date(validTo).toISOString() };
}
