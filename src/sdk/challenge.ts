import { DPOP_ALGS } from './dpop.js';

/** A WWW-Authenticate header, in the scheme that the caller used. */
export function challenge(parameters: Record<string, string | undefined>, isDpop = false): string {
  const all = { ...parameters, algs: isDpop ? DPOP_ALGS.join(' ') : undefined };
  const quoted = Object.entries(all).flatMap(([name, value]) =>
    value ? `${name}="${value.replaceAll('"', "'").replace(/[^\x20-\x7e]|\\/g, '?')}"` : [],
  );
  return `${isDpop ? 'DPoP' : 'Bearer'} ${quoted.join(', ')}`.trim();
}
