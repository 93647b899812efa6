export const DEFAULT_DATA_DIR = './data';

/** POSTERN_<name> in the environment, and a flag of `postern serve`. */
export const FLAG_SETTINGS = {
  PORT: 'the port to listen on (4000)',
  HOST: 'the address to listen on (127.0.0.1)',
  URL: 'the public origin (http://localhost:<port>)',
  DATA_DIR: `the folder for the database and keys (${DEFAULT_DATA_DIR})`,
  DATABASE_URL: 'postgres://HOST/DATABASE, for several nodes (SQLite in the data folder)',
  DATABASE_CONNECTIONS: "the most connections to PostgreSQL that this node's requests use (10)",
  SIGNING_ALG: 'RS256 or ES256 (RS256)',
  REFRESH_GRACE: 'seconds in which a just-rotated refresh token still works (30)',
  RATE_LIMITS: 'on or off (on)',
  REQUESTS_PER_MINUTE: 'registrations, and authorization requests, per address (600)',
  TRUST_PROXY: 'the proxies whose X-Forwarded-For is believed (none)',
  ADMIN_NETWORKS: 'the addresses that may reach the dashboard and the management API (all)',
  BODY_MEMORY: 'MiB for the bodies of requests in flight; past it they get 503 (256)',
  MAX_STREAMS: 'calls and streams that may be open through the gateway; past it they get 503 (10000)',
  KEEP_ALIVE_TIMEOUT: 'seconds that an idle connection stays open; more than your load balancer keeps one (65)',
  METRICS_PORT: 'a port of its own that serves /metrics to Prometheus (none)',
  METRICS_HOST: 'the address of that port (127.0.0.1)',
  FETCH_ALLOW_HOSTS: "private hosts that a client's metadata document or jwks_uri may be at (none)",
  EVENT_DAYS: 'how long events are kept; management changes stay for a year at least (30)',
  EVENT_ROWS: 'how many events of each of the six kinds are kept (100000)',
  TLS_CERT: 'a PEM certificate chain, to serve TLS directly',
  TLS_KEY: "that certificate's PEM private key",
  LOG_LEVEL: 'debug, info, warn, error or silent (info)',
  BOOTSTRAP_CLIENT_ID: 'the id of the first management credential (generated)',
};

/** Secrets have no flag: other users of the machine can read a command line. */
const SECRET_SETTINGS = ['MASTER_KEY', 'BOOTSTRAP_CLIENT_SECRET'] as const;

export type SettingName = keyof typeof FLAG_SETTINGS | (typeof SECRET_SETTINGS)[number];

export const SETTING_NAMES = [...Object.keys(FLAG_SETTINGS), ...SECRET_SETTINGS];

export function flagOf(name: string): string {
  return `--${name.toLowerCase().replaceAll('_', '-')}`;
}
