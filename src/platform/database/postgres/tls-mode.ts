import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

// Whether a connection to PostgreSQL is encrypted, and what is checked.

type Mode = 'disable' | 'no-verify' | 'verify-ca' | 'verify-full';

/**
 * The values of sslmode, and of pg's own `ssl`. Hosting providers print URLs with `require`, which libpq does not
 * verify, and libpq's `prefer` falls back to cleartext. Postern skips a check only if the value explicitly says so.
 */
const MODES = new Map<string, Mode>([
  ...['disable', 'false', '0'].map((name) => [name, 'disable'] as const),
  ['no-verify', 'no-verify'],
  ['verify-ca', 'verify-ca'],
  ...['verify-full', 'require', 'prefer', 'allow', 'true', '1'].map((name) => [name, 'verify-full'] as const),
]);

const FILES = ['sslrootcert', 'sslcert', 'sslkey'] as const;
export const TLS_PARAMETERS: readonly string[] = ['ssl', 'sslmode', 'sslnegotiation', 'uselibpqcompat', ...FILES];

export interface TlsSettings extends Partial<Record<(typeof FILES)[number], string>> {
  mode: Mode;
  /** The handshake begins without asking the server first. */
  isDirect: boolean;
}

type Variables = Record<string, string | undefined>;

/** Only "localhost" is trusted by name, because DNS may resolve any other name to a remote address. */
function isLoopbackHost(host: string): boolean {
  return isIP(host) ? ipaddr.process(host).range() === 'loopback' : host.toLowerCase() === 'localhost';
}

function chosenMode(
  { ssl, sslmode, sslrootcert, uselibpqcompat }: Variables,
  { PGSSLMODE }: Variables,
): Mode | undefined {
  // With uselibpqcompat, pg gives these modes the meaning that they have in libpq.
  if (uselibpqcompat === 'true' && (sslmode === 'require' || sslmode === 'prefer'))
    return sslrootcert ? 'verify-ca' : 'no-verify';
  const [name, given] = Object.entries({ sslmode, ssl, PGSSLMODE }).find(([, value]) => value) ?? [];
  if (!given || MODES.has(given)) return MODES.get(given ?? '');
  // Quote only the first word. After a wrong separator, the value includes the next parameter, maybe a password.
  throw new Error(
    `${name}=${given.replace(/[^\w-].*/s, '...')} is not known; in POSTERN_DATABASE_URL, write sslmode=verify-full for TLS with a verified certificate, sslmode=no-verify for TLS with any certificate, or sslmode=disable for no TLS`,
  );
}

/** `parameters` come from the URL. Each parameter overrides its PG variable in `env`. */
export function tlsSettingsOf(host: string, parameters: Variables, env: Variables): TlsSettings {
  // As in libpq, a Unix socket never has TLS.
  if (host.startsWith('/')) return { mode: 'disable', isDirect: false };
  const find = (name: string): string | undefined => parameters[name] || env[`PG${name.toUpperCase()}`] || undefined;
  const isDirect = find('sslnegotiation') === 'direct';
  const wantsTls = !isLoopbackHost(host) || isDirect || FILES.some((name) => parameters[name]);
  const mode = chosenMode(parameters, env) ?? (wantsTls ? 'verify-full' : 'disable');
  if (mode === 'disable') return { mode, isDirect: false };

  const root = find('sslrootcert');
  const sslrootcert = root === 'system' ? undefined : root;
  return {
    // Anyone can get a certificate from a public authority, so the host name must be checked too.
    mode: mode === 'verify-ca' && !sslrootcert ? 'verify-full' : mode,
    isDirect,
    sslrootcert,
    sslcert: find('sslcert'),
    sslkey: find('sslkey'),
  };
}
