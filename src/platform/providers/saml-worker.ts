import { parentPort } from 'node:worker_threads';
import type { Element } from '@xmldom/xmldom';
import { type SamlRequest, type ServiceProvider, samlClient } from './saml.js';
import type { Idp } from './saml-metadata.js';
import { childrenAt, descendants, parseXml, SAML } from './xml.js';

// All processing of a SAML response before its signature is verified. This file runs in a worker thread.

export interface Job {
  sp: ServiceProvider;
  idp: Idp;
  request: SamlRequest;
  SAMLResponse: string;
}

/** The library's errors have no codes, so they are recognized by their text. */
const LIBRARY_ERRORS = {
  encrypted: /decryption key/,
  assertions: /multiple assertions/,
  signature: /signature/i,
  request: /InResponseTo/,
  audience: /audience/i,
  issuer: /issuer/i,
  time: /expired|not yet valid|subject confirmation/,
};

/** The signed assertion, or the provider's error status, or a validation error. */
export type ValidationResult =
  | { assertion: string }
  | { codes: string[]; statusMessage: string }
  | { fault: string; kind?: 'algorithm' | 'recipient' | keyof typeof LIBRARY_ERRORS };

/** The algorithms that the library supports. The library reports any other algorithm as an invalid signature. */
const SUPPORTED = /#((rsa-)?sha(1|256|512)|sha256-rsa-MGF1)$/;

function unsupportedAlgorithm(response: Element): string | undefined {
  return descendants(response, SAML.signature, 'SignedInfo')
    .flatMap((info) => ['SignatureMethod', 'DigestMethod'].flatMap((name) => descendants(info, SAML.signature, name)))
    .map((method) => method.getAttribute('Algorithm') ?? '')
    .find((uri) => !SUPPORTED.test(uri))
    ?.replace(/.*#/, '');
}

function statusOf(response: Element): { codes: string[]; statusMessage: string } {
  const [status] = childrenAt(response, SAML.protocol, 'Status');
  const codes = status ? descendants(status, SAML.protocol, 'StatusCode') : [];
  return {
    codes: codes.map((code) => code.getAttribute('Value')?.split(':').at(-1) ?? ''),
    statusMessage: (status && childrenAt(status, SAML.protocol, 'StatusMessage')[0]?.textContent) ?? '',
  };
}

async function validateResponse({ sp, idp, request, SAMLResponse }: Job): Promise<ValidationResult> {
  let response: Element;
  try {
    response = parseXml(Buffer.from(SAMLResponse, 'base64').toString());
  } catch (error) {
    return { fault: `it ${(error as Error).message}` };
  }
  // The status and the destination may be unsigned, so they are used only to refuse a response.
  const [status, destination] = [statusOf(response), response.getAttribute('Destination')];
  if (status.codes[0] !== 'Success') return status;
  const client = await samlClient(sp, idp, request);
  const result = await client.validatePostResponseAsync({ SAMLResponse }).catch(({ message }: Error) => message);
  if (typeof result === 'string') {
    const kind = (Object.keys(LIBRARY_ERRORS) as (keyof typeof LIBRARY_ERRORS)[]).find((each) =>
      LIBRARY_ERRORS[each].test(result),
    );
    const algorithm = kind === 'signature' && unsupportedAlgorithm(response);
    if (!algorithm) return { fault: result, kind };
    return { fault: `it is signed with the algorithm ${algorithm}, which Postern cannot verify`, kind: 'algorithm' };
  }
  const { profile } = result;
  if (destination && destination !== sp.acsUrl)
    return { fault: `its Destination is ${destination}, and not ${sp.acsUrl}`, kind: 'recipient' };
  if (profile?.inResponseTo !== request.id || !profile.getAssertionXml)
    return { fault: 'InResponseTo is not signed', kind: 'request' };
  return { assertion: profile.getAssertionXml() };
}

parentPort?.on('message', async (job: Job) => {
  parentPort?.postMessage(await validateResponse(job).catch(({ message }: Error) => ({ fault: message })));
});
