import { DOMParser, type Element, onErrorStopParsing } from '@xmldom/xmldom';
import { excerpt } from '../../core/index.js';

// The time to check a signature grows with the number of tags. A user in a thousand groups needs about 2,000 tags.
const MAX_TAGS = 10_000;

export const SAML = {
  metadata: 'urn:oasis:names:tc:SAML:2.0:metadata',
  protocol: 'urn:oasis:names:tc:SAML:2.0:protocol',
  assertion: 'urn:oasis:names:tc:SAML:2.0:assertion',
  signature: 'http://www.w3.org/2000/09/xmldsig#',
};

/** Returns the root element. An error's message has no subject, such as "has a DOCTYPE". The caller adds it. */
export function parseXml(text: string): Element {
  if (/<!(DOCTYPE|ENTITY)/i.test(text)) throw new Error('has a DOCTYPE, as a web page does; SAML has none');
  if (text.split('<', MAX_TAGS + 2).length > MAX_TAGS + 1) throw new Error(`has more than ${MAX_TAGS} tags`);
  try {
    // trim() takes a byte-order mark off too.
    const root = new DOMParser({ onError: onErrorStopParsing }).parseFromString(
      text.trim(),
      'text/xml',
    ).documentElement;
    if (root) return root;
    throw new Error('there is no element');
  } catch (cause) {
    throw new Error(`is not well-formed XML (${excerpt((cause as Error).message.split('\n')[0] ?? '', 120)})`, {
      cause,
    });
  }
}

export function descendants(element: Element, namespace: string, name: string): Element[] {
  return [...element.getElementsByTagNameNS(namespace, name)];
}

/** The elements at a path of names below `element`, whatever their prefix. */
export function childrenAt(element: Element, namespace: string, ...path: string[]): Element[] {
  const isNamed = (node: Element, name: string): boolean => node.namespaceURI === namespace && node.localName === name;
  return path.reduce(
    (parents, name) =>
      parents.flatMap((parent) => ([...parent.childNodes] as Element[]).filter((node) => isNamed(node, name))),
    [element],
  );
}
