import { Failure } from '../../core/index.js';
import { without } from '../../core/lists.js';
import { requiredScopesOf } from '../../core/required-scopes.js';
import type { Client } from '../../modules/clients/clients.js';
import { redirectKind } from '../../modules/clients/redirect-uris.js';
import type { Resource } from '../../modules/resources/resources.js';
import type { Identity } from '../../modules/users/identity.js';
import type { Params } from '../../platform/http/index.js';
import type { AccessDecision, AccessOptions } from './access-decision.js';
import type { AuthorizingFlow } from './flows.js';

// Any local program can listen on a port or register a URI scheme, and so impersonate an approved client.
const canBeImpersonated = (redirectUri: string): boolean => redirectKind(redirectUri) !== 'https';

export function skipsConsent({ kind, fields }: Client, redirectUri: string): boolean {
  return kind === 'embedded' || (fields.skip_consent === true && !canBeImpersonated(redirectUri));
}

export function needsConsent(
  { authorization, approvedConnectionId }: AuthorizingFlow,
  { decisions, hasChoice }: AccessOptions,
): boolean {
  if (hasChoice) return true;
  const [{ client, connection, subject, scopes, approval }] = decisions;
  if (skipsConsent(client, subject.redirectUri)) return false;
  const isSpoofable = canBeImpersonated(subject.redirectUri);
  // A step-up adds the scopes that this user approved earlier, which a page before the sign-in could not show.
  if (approvedConnectionId === connection.id)
    return isSpoofable && scopes.some((scope) => !authorization.scopes.includes(scope));
  return (
    isSpoofable || authorization.alwaysAsk || !approval || scopes.some((scope) => !approval.scopes.includes(scope))
  );
}

export function isAllowed(form: Params): boolean {
  const decision = form.get('decision');
  if (decision === 'allow' || decision === 'deny') return decision === 'allow';
  throw new Failure('invalid_request', 'decision must be allow or deny');
}

export const userDenied = (): Failure => new Failure('consent_denied', 'the user denied the request');

export function findChosen(decisions: AccessDecision[], form: Params): AccessDecision | undefined {
  const chosen = form.get('organization');
  return decisions.find(({ identity }) => formValueOf(identity) === chosen);
}

// An incomplete form gives a Failure as its result, and the page is shown again with that reason.

/** The decision for the organization that the user chose. A value that was not offered counts as no choice. */
export function chosenDecision({ decisions, hasChoice }: AccessOptions, form: Params): AccessDecision | Failure {
  if (!hasChoice) return decisions[0];
  const decision = findChosen(decisions, form);
  if (decision) return decision;
  const message = form.get('organization')
    ? 'that organization cannot be used here; choose another'
    : 'choose an organization';
  return new Failure('consent_incomplete', message);
}

/** A browser posts every line break as CRLF. */
export const formValueOf = ({ organization }: Identity): string | undefined =>
  organization?.externalId?.replace(/\r\n?|\n/g, '\r\n');

export interface ScopeChoice {
  scopes: string[];
  declinedScopes: string[];
}

/** Splits the offered scopes by what the user ticked. Any other value in the form is ignored. */
export function chosenScopes({ fields }: Resource, offered: string[], form: Params): ScopeChoice | Failure {
  const ticked = new Set([...form.all('scope'), ...requiredScopesOf(fields.scopes)]);
  const scopes = offered.filter((scope) => ticked.has(scope));
  if (offered.length && !scopes.length)
    return new Failure('consent_incomplete', 'tick at least one permission that you can give, or choose Deny');
  return { scopes, declinedScopes: without(offered, scopes) };
}

export function describeChoice({ scopes, declinedScopes }: ScopeChoice): string {
  return (scopes.join(' ') || 'access') + (declinedScopes.length ? `, and not ${declinedScopes.join(' ')}` : '');
}
