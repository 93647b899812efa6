import type { Context } from 'koa';
import { domainOf } from '../../modules/domains/domains.js';
import { displayName, type Identity } from '../../modules/users/identity.js';
import { emailKey } from '../../modules/users/users.js';
import { type Flow, flowSecret } from './flows.js';
import type { LoginServices } from './services.js';

// A provider signs in whoever has a session there, whichever address the user typed here.

/** Ignores letter case, and whether the domain is written in Unicode or in Punycode. */
function comparable(address: string): string {
  const domain = domainOf(address);
  return emailKey(domain ? address.slice(0, address.lastIndexOf('@') + 1) + domain : address);
}

/** Returns both accounts for display if the signed-in account does not have the address that the user gave. */
export function accountMismatch(
  { expectedEmail }: Flow,
  identity: Identity | undefined,
): { typed: string; found: string } | undefined {
  if (!expectedEmail || !identity) return undefined;
  const { profile } = identity;
  // Entra ID may send only the name that the user signs in with.
  const address = profile.email ?? profile.preferred_username;
  if (address && comparable(address) === comparable(expectedEmail)) return undefined;
  return { typed: expectedEmail, found: address ?? displayName(profile) ?? identity.externalSub ?? identity.sub };
}

/** Where the user signs in again, and the provider is asked not to reuse its session. */
export function switchUrl({ id }: Flow, email?: string): string {
  return `/login/${id}/retry?switch=1${email ? `&email=${encodeURIComponent(email)}` : ''}`;
}

export function showMismatch(services: LoginServices, ctx: Context, flow: Flow): void {
  services.pages.render(ctx, 'confirm-account', {
    accounts: accountMismatch(flow, flow.signIn.identity),
    switchUrl: switchUrl(flow, flow.expectedEmail),
    form: {
      action: `/login/${flow.id}/account`,
      csrfToken: flowSecret(services.store, flow, 'csrf'),
      attempt: flow.attempt,
    },
  });
}
