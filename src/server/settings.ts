import { resolve } from 'node:path';
import ipaddr from 'ipaddr.js';
import { chosenId } from '../core/fields.js';
import { excerpt, isSecure, splitList } from '../core/index.js';
import type { ConfigFile } from '../interfaces/config-file/file.js';
import { DEFAULT_DATA_DIR, type SettingName } from '../interfaces/config-file/setting-names.js';
import { settingSources, type Values } from '../interfaces/config-file/setting-sources.js';
import { chosenSecret } from '../modules/clients/secrets.js';
import type { SigningAlg } from '../modules/keys/key-rows.js';
import type { Location } from '../platform/database/database.js';
import type { Retention } from '../platform/events/retention.js';
import type { Network } from '../platform/http/addresses.js';
import { DEADLINES, type LimitSettings } from '../platform/http/index.js';
import { MASTER_KEY_FORM, parseMasterKey } from './storage/master-key.js';

export interface Settings extends LimitSettings, Location, Retention {
  port: number;
  host: string;
  /** Defaults to localhost and the port that was bound. */
  url?: string;
  databaseConnections: number;
  masterKey?: Uint8Array;
  bootstrap?: { id: string; secret: string };
  signingAlg: SigningAlg;
  refreshGrace: number;
  /** If this is not set, the dashboard and the management API can be reached from anywhere. */
  adminNetworks?: Network[];
  /** Bytes. */
  bodyMemory: number;
  maxStreams: number;
  /** Milliseconds. */
  keepAliveTimeout: number;
  metrics?: { host: string; port: number };
  fetchAllowHosts: string[];
  tls?: { cert: string; key: string };
  logLevel: string;
  /** How many oidc-provider instances are cached. Each issuer has its own. */
  providerCacheSize: number;
  /** The objects in this file are applied at startup. */
  configFile?: ConfigFile;
}

/** `read` returns undefined for invalid text. `expected` describes a valid value, for the error message. */
type Reader<T> = [expected: string, read: (text: string) => T | undefined];

const whole = (min: number, max: number): Reader<number> => [
  `a whole number from ${min} to ${max}`,
  (text) => (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max ? Number(text) : undefined),
];

const oneOf = <T extends string>(...choices: T[]): Reader<T> => [
  choices.join(' or '),
  (text) => choices.find((choice) => choice.toLowerCase() === text.toLowerCase()),
];

const anything: Reader<string> = ['', (text) => text];

const clientId: Reader<string> = ['letters, digits and - . _ ~, 128 at most', (id) => chosenId.safeParse(id).data];

const clientSecret: Reader<string> = [
  '32 to 512 printable ASCII characters',
  (text) => chosenSecret.safeParse(text).data,
];

const address: Reader<string> = ['', (text) => text.replace(/^\[(.*)\]$/, '$1')];

const origin: Reader<string> = [
  'an origin such as https://auth.example.com, with no path, and https unless it is on localhost',
  (text) => {
    const url = URL.canParse(text) ? new URL(text) : undefined;
    return url && isSecure(url) && url.href === `${url.origin}/` ? url.origin : undefined;
  },
];

const postgresUrl: Reader<string> = [
  'postgres://USER:PASSWORD@HOST:PORT/DATABASE, with any of / ? # in the password percent-encoded; leave it unset for SQLite',
  (text) => {
    // The host may be left out, for a socket in the query.
    const full = text.replace('@/', '@localhost/');
    const url = /^postgres(ql)?:\/\//i.test(text) && URL.canParse(full) ? new URL(full) : undefined;
    return url && !url.pathname.includes('@') && !text.includes('#') ? text : undefined;
  },
];

const networks: Reader<Network[]> = [
  'addresses or networks such as 127.0.0.1,10.0.0.0/8',
  (text) => {
    const entries = splitList(text).map((entry) =>
      entry.includes('/') ? entry : `${entry}/${entry.includes(':') ? 128 : 32}`,
    );
    const areValid = entries.every((entry) => /[.:]/.test(entry) && ipaddr.isValidCIDR(entry));
    return areValid ? entries.map((entry) => ipaddr.parseCIDR(entry)) : undefined;
  },
];

const hosts: Reader<string[]> = [
  'host names or addresses such as keys.internal,10.0.0.5, with no scheme or port',
  (text) => {
    const entries = splitList(text.toLowerCase()).map((entry) => entry.replace(/^\[(.*)\]$/, '$1'));
    return entries.every((entry) => /^[\w.-]+$/.test(entry) || ipaddr.IPv6.isValid(entry)) ? entries : undefined;
  },
];

function checkSetTogether(values: Partial<Record<SettingName, string>>): void {
  const names = Object.keys(values).map((name) => `POSTERN_${name}`);
  if (Object.values(values).filter(Boolean).length === 1)
    throw new Error(`${names.join(' and ')} must be set together`);
}

/** Throws one line that names the wrong setting, and where it was set. */
export function readSettings(env: Values, flags: Values = {}): Settings {
  const { configFile, find } = settingSources(env, flags);

  function read<T>(name: SettingName, [expected, parse]: Reader<T>, isSecret = false): T | undefined {
    const found = find(name);
    const value = found && parse(found.text);
    if (!found || value !== undefined) return value;
    throw new Error(`${found.source} must be ${expected}${isSecret ? '' : `; it is "${excerpt(found.text)}"`}`);
  }

  const id = read('BOOTSTRAP_CLIENT_ID', clientId);
  const secret = read('BOOTSTRAP_CLIENT_SECRET', clientSecret, true);
  checkSetTogether({ BOOTSTRAP_CLIENT_ID: id, BOOTSTRAP_CLIENT_SECRET: secret });
  const [cert, key] = [read('TLS_CERT', anything), read('TLS_KEY', anything)];
  checkSetTogether({ TLS_CERT: cert, TLS_KEY: key });
  const metricsPort = read('METRICS_PORT', whole(0, 65_535));

  return {
    port: read('PORT', whole(0, 65_535)) ?? 4000,
    host: read('HOST', address) ?? '127.0.0.1',
    url: read('URL', origin),
    dataDir: resolve(read('DATA_DIR', anything) ?? DEFAULT_DATA_DIR),
    databaseUrl: read('DATABASE_URL', postgresUrl, true),
    databaseConnections: read('DATABASE_CONNECTIONS', whole(1, 1000)) ?? 10,
    masterKey: read('MASTER_KEY', [MASTER_KEY_FORM, parseMasterKey], true),
    bootstrap: id && secret ? { id, secret } : undefined,
    signingAlg: read('SIGNING_ALG', oneOf('RS256', 'ES256')) ?? 'RS256',
    refreshGrace: read('REFRESH_GRACE', whole(0, 3600)) ?? 30,
    rateLimits: read('RATE_LIMITS', oneOf('on', 'off')) !== 'off',
    requestsPerMinute: read('REQUESTS_PER_MINUTE', whole(1, 1_000_000)) ?? 600,
    trustProxy: read('TRUST_PROXY', networks) ?? [],
    adminNetworks: read('ADMIN_NETWORKS', networks),
    bodyMemory: (read('BODY_MEMORY', whole(1, 65_536)) ?? 256) * 1024 * 1024,
    maxStreams: read('MAX_STREAMS', whole(1, 1_000_000)) ?? 10_000,
    keepAliveTimeout: (read('KEEP_ALIVE_TIMEOUT', whole(1, 86_400)) ?? DEADLINES.idle / 1000) * 1000,
    metrics:
      metricsPort === undefined ? undefined : { host: read('METRICS_HOST', address) ?? '127.0.0.1', port: metricsPort },
    fetchAllowHosts: read('FETCH_ALLOW_HOSTS', hosts) ?? [],
    eventDays: read('EVENT_DAYS', whole(1, 3650)) ?? 30,
    eventRows: read('EVENT_ROWS', whole(10, 10_000_000)) ?? 100_000,
    tls: cert && key ? { cert, key } : undefined,
    logLevel: read('LOG_LEVEL', oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent')) ?? 'info',
    providerCacheSize: 500,
    configFile,
  };
}
