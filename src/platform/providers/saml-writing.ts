import { DOMImplementation, type Element, XMLSerializer } from '@xmldom/xmldom';
import type { Idp } from './saml-metadata.js';
import { SAML } from './xml.js';

/** The shortest metadata from which `readIdpMetadata` reads the same provider. */
export function writeIdpMetadata({ entityId, ssoUrl, binding, certificates, wantsSignedRequests }: Idp): string {
  const document = new DOMImplementation().createDocument(null, '');
  function element(namespace: string, name: string, attributes: object, ...children: (Element | string)[]): Element {
    const made = document.createElementNS(namespace, name);
    for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, String(value));
    for (const child of children) made.appendChild(typeof child === 'string' ? document.createTextNode(child) : child);
    return made;
  }

  const keys = certificates.map((pem) => {
    const certificate = element(SAML.signature, 'X509Certificate', {}, pem.replace(/-----[^-]+-----/g, ''));
    const info = element(SAML.signature, 'KeyInfo', {}, element(SAML.signature, 'X509Data', {}, certificate));
    return element(SAML.metadata, 'KeyDescriptor', { use: 'signing' }, info);
  });
  const service = element(SAML.metadata, 'SingleSignOnService', {
    Binding: `urn:oasis:names:tc:SAML:2.0:bindings:${binding}`,
    Location: ssoUrl,
  });
  const abilities = { protocolSupportEnumeration: SAML.protocol, WantAuthnRequestsSigned: wantsSignedRequests };
  const descriptor = element(SAML.metadata, 'IDPSSODescriptor', abilities, ...keys, service);
  const root = element(SAML.metadata, 'EntityDescriptor', { entityID: entityId }, descriptor);
  return `${new XMLSerializer().serializeToString(root).replaceAll('><', '>\n<')}\n`;
}
