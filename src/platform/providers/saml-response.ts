import type { Element } from '@xmldom/xmldom';
import { excerpt, Failure, type JsonObject } from '../../core/index.js';
import type { ServiceProvider } from './saml.js';
import type { SamlThreads } from './saml-threads.js';
import type { Job } from './saml-worker.js';
import { childrenAt, parseXml, SAML } from './xml.js';

const CLOCK_SKEW = 60_000;
const BEARER = 'urn:oasis:names:tc:SAML:2.0:cm:bearer';

export class BadSignature extends Failure {}

/** For each kind of error: its cause, unless the error's own text says it, and the hint. */
const KNOWN_ERRORS = {
  algorithm: [undefined, 'have the provider sign with RSA-SHA256 or RSA-SHA512, and digest with SHA-256 or SHA-512'],
  recipient: [
    'it is addressed to another recipient',
    "set the ACS URL at the provider to the connection's callback_url",
  ],
  encrypted: [
    'its assertion is encrypted',
    'turn assertion encryption off at the provider; the response travels over TLS',
  ],
  assertions: [
    'it has more than one assertion',
    'the response was tampered with, or the provider must send one assertion',
  ],
  signature: [
    'it is not signed, was altered, or is signed with a certificate that is not in the metadata',
    "have the provider sign the assertion; if its certificate has changed, save the connection's metadata again",
  ],
  request: [
    'it answers another request, or none',
    "sign-in must begin at the client: one that begins at the provider's portal is refused",
  ],
  audience: [
    'it is meant for another service',
    "set the audience (entity ID) at the provider to the connection's entity_id",
  ],
  issuer: ['it is of another provider', "save the connection's metadata again"],
  time: ['it has expired, or is not valid yet', "compare the provider's clock with Postern's"],
} as const;

function refusal(detail: string, kind?: keyof typeof KNOWN_ERRORS): Failure {
  const [cause = detail, hint] = kind ? KNOWN_ERRORS[kind] : [];
  const Kind = kind === 'signature' ? BadSignature : Failure;
  return new Kind('provider_response_invalid', `the SAML response was refused: ${excerpt(cause, 300)}`, {
    hint: hint && `${excerpt(detail, 500)} | ${hint}`,
  });
}

function statusFailure(codes: string[], statusMessage: string): Failure {
  const isDenied = codes.some((code) => code === 'AuthnFailed' || code === 'RequestDenied');
  const words = [codes.join(' ') || 'no status', statusMessage].filter(Boolean).join(': ');
  return new Failure(
    isDenied ? 'login_cancelled' : 'provider_error',
    `the provider ${isDenied ? 'did not sign you in' : 'answered with an error'} (${excerpt(words, 400)})`,
  );
}

/** An unparsable time always fails the check. */
function checkTimes(element: Element, needsEnd: boolean): void {
  const [start, end] = [element.getAttribute('NotBefore'), element.getAttribute('NotOnOrAfter')];
  // SAML core §1.3.3: every time is in UTC, but some providers leave out the Z.
  const timeOf = (text: string | null): number => Date.parse(text?.replace(/T[\d:.]+$/, '$&Z') ?? '');
  if (start && !(timeOf(start) <= Date.now() + CLOCK_SKEW))
    throw refusal(`it is not yet valid, until ${start}`, 'time');
  if ((end || needsEnd) && !(timeOf(end) > Date.now() - CLOCK_SKEW))
    throw refusal(`it expired at ${end ?? 'no stated time'}`, 'time');
}

/** SAML profiles §4.1.4.3. The library checks neither the method nor the recipient. */
function checkDelivery(assertion: Element, { acsUrl }: ServiceProvider): void {
  const confirmations = childrenAt(assertion, SAML.assertion, 'Subject', 'SubjectConfirmation')
    .filter((confirmation) => confirmation.getAttribute('Method') === BEARER)
    .flatMap((confirmation) => childrenAt(confirmation, SAML.assertion, 'SubjectConfirmationData'));
  const ours = confirmations.find((data) => data.getAttribute('Recipient') === acsUrl);
  if (!ours) {
    const recipients = confirmations.map((data) => data.getAttribute('Recipient')).join(' ');
    throw refusal(`its Recipient is ${recipients || 'missing'}, and not ${acsUrl}`, 'recipient');
  }
  checkTimes(ours, true);
  for (const conditions of childrenAt(assertion, SAML.assertion, 'Conditions')) checkTimes(conditions, false);
}

/** Trims only XML white space. Other white space is part of a name, and two different names must stay different. */
function textOf({ textContent: text }: Element): string {
  return /[^ \t\r\n](.*[^ \t\r\n])?/s.exec(text ?? '')?.[0] ?? '';
}

function claimsOf(assertion: Element): JsonObject {
  const values = new Map<string, string[]>();
  for (const attribute of childrenAt(assertion, SAML.assertion, 'AttributeStatement', 'Attribute')) {
    const name = attribute.getAttribute('Name') ?? '';
    const texts = childrenAt(attribute, SAML.assertion, 'AttributeValue').map(textOf);
    // Some providers repeat an attribute for each of its values.
    values.set(name, [...(values.get(name) ?? []), ...texts.filter(Boolean)]);
  }
  const [nameId] = childrenAt(assertion, SAML.assertion, 'Subject', 'NameID');
  return {
    ...Object.fromEntries([...values].map(([name, list]) => [name, list.length === 1 ? list[0] : list])),
    NameID: nameId && textOf(nameId),
    NameIDFormat: nameId?.getAttribute('Format') ?? undefined,
  };
}

/** Checks a response to a request, and returns the attributes of its signed assertion, with NameID and NameIDFormat. */
export async function samlClaims(threads: SamlThreads, job: Job): Promise<JsonObject> {
  const result = await threads.check(job);
  if ('fault' in result) throw refusal(result.fault, result.kind);
  if ('codes' in result) throw statusFailure(result.codes, result.statusMessage);
  // From here on, only what the signature covers is read.
  let assertion: Element;
  try {
    assertion = parseXml(result.assertion);
  } catch (error) {
    throw refusal(`it ${(error as Error).message}`);
  }
  checkDelivery(assertion, job.sp);
  return claimsOf(assertion);
}
