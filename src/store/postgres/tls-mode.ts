import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

// Whether a connection to PostgreSQL is encrypted, and what is checked. The names and their meanings are libpq's.

const MODES = ['disable', 'require', 'verify-ca', 'verify-full'] as const;
type Mode = (typeof MODES)[number];

const FILES = ['sslrootcert', 'sslcert', 'sslkey'] as const;
export const TLS_PARAMETERS: readonly string[] = ['ssl', 'sslmode', 'sslnegotiation', ...FILES];

export interface TlsSettings extends Partial<Record<(typeof FILES)[number], string>> {
  mode: Mode;
  /** The handshake begins without asking the server first. */
  isDirect: boolean;
}

type Variables = Record<string, string | undefined>;

/** What pg's own `ssl` parameter stands for. */
const SSL_VALUES = new Map([
  ['true', 'verify-full'],
  ['1', 'verify-full'],
  ['false', 'disable'],
  ['0', 'disable'],
]);

const CHOICES =
  'write sslmode=verify-full for TLS with a verified certificate, sslmode=require for TLS with any certificate, or sslmode=disable for no TLS';

/** No other name counts, since a resolver may send it anywhere. */
function isLoopbackHost(host: string): boolean {
  return isIP(host) ? ipaddr.process(host).range() === 'loopback' : host.toLowerCase() === 'localhost';
}

function chosenMode({ ssl, sslmode }: Variables, { PGSSLMODE }: Variables): Mode | undefined {
  const given = sslmode || (ssl ? SSL_VALUES.get(ssl) : PGSSLMODE);
  const mode = MODES.find((each) => each === given);
  if (mode || !(ssl || given)) return mode;
  // Only its first word is quoted: with a wrong separator, the value runs on into the next parameter, maybe a password.
  const [word] = /^[\w-]*/.exec(given || ssl || '') ?? [];
  const rest = word === (given || ssl) ? '' : '...';
  const source = `${sslmode ? 'sslmode' : ssl ? 'ssl' : 'PGSSLMODE'}=${word}${rest}`;
  const fault = ['allow', 'prefer'].includes(given ?? '') ? 'can fall back to cleartext unnoticed' : 'is not known';
  throw new Error(`${source} ${fault}; in POSTERN_DATABASE_URL, ${CHOICES}`);
}

/** `parameters` are those of the URL, and each beats its PG variable in `env`. */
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
  // Anyone can get a certificate from a public authority, so one proves nothing unless its name is checked.
  if (!sslrootcert && (mode === 'verify-ca' || (root && mode === 'require'))) {
    throw new Error(
      `sslmode=${mode} does not check the host name, so it cannot rely on the public authorities; in POSTERN_DATABASE_URL, write sslmode=verify-full, or name your own authority with sslrootcert=FILE`,
    );
  }
  return {
    mode: mode === 'require' && sslrootcert ? 'verify-ca' : mode,
    isDirect,
    sslrootcert,
    sslcert: find('sslcert'),
    sslkey: find('sslkey'),
  };
}
