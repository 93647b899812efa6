import { readFileSync } from 'node:fs';
import type { ConnectionOptions } from 'node:tls';
import pg from 'pg';
import { TLS_PARAMETERS, type TlsSettings, tlsSettingsOf } from './tls-mode.js';

// pg connects in cleartext by default, and lets the URL override its options.
// So the TLS parameters are taken out of the URL, and pg gets options in their place.

export function splitTls(url: string, env = process.env): { connectionString: string; tls: TlsSettings } {
  const [address = '', ...query] = url.split('?');
  const pairs = query.join('?').split('&');
  const isAboutTls = (pair: string): boolean => TLS_PARAMETERS.some((name) => new URLSearchParams(pair).has(name));
  const rest = pairs.filter((pair) => !isAboutTls(pair)).join('&');
  const connectionString = rest ? `${address}?${rest}` : address;
  // The host that pg will use, which may come from ?host= or PGHOST. This client never connects.
  const { host } = new pg.Client({ connectionString, ssl: true });
  const parameters = Object.fromEntries(new URLSearchParams(pairs.filter(isAboutTls).join('&')));
  return { connectionString, tls: tlsSettingsOf(host, parameters, env) };
}

function readOptions(tls: TlsSettings): ConnectionOptions | false {
  function read(name: 'sslrootcert' | 'sslcert' | 'sslkey'): string | undefined {
    const path = tls[name];
    if (!path) return undefined;
    const failure = (fault: string): Error =>
      new Error(`${path}, the ${name} for POSTERN_DATABASE_URL, ${fault}; name a PEM file`);
    let text: string;
    try {
      text = readFileSync(path, 'utf8');
    } catch (error) {
      throw failure(`cannot be read (${(error as NodeJS.ErrnoException).code})`);
    }
    // Given an empty file, Node would trust the public authorities instead.
    if (!text.includes('-----BEGIN ')) throw failure('holds no certificate or key');
    return text;
  }
  if (tls.mode === 'disable') return false;
  return {
    ca: read('sslrootcert'),
    cert: read('sslcert'),
    key: read('sslkey'),
    rejectUnauthorized: tls.mode !== 'no-verify',
    ...(tls.mode === 'verify-ca' && { checkServerIdentity: () => undefined }),
  };
}

/** The pg client class for a URL. Each client rereads the certificates, so that a renewal needs no restart. */
export function clientClassFor(url: string): new (config?: pg.ClientConfig) => pg.Client {
  const { connectionString, tls } = splitTls(url);
  const sslnegotiation = tls.isDirect ? 'direct' : 'postgres';
  let ssl = readOptions(tls);
  return class extends pg.Client {
    constructor(config?: pg.ClientConfig) {
      try {
        ssl = readOptions(tls);
      } catch {
        // A file is being replaced. The pool cannot handle an error here, and the previous content may still work.
      }
      // A copy, since pg changes the object.
      super({ ...config, connectionString, sslnegotiation, ssl: ssl && { ...ssl } });
    }
  };
}

/** What to change, if a connection failed because of TLS. */
export function tlsAdvice({ code = '', message }: NodeJS.ErrnoException): string | undefined {
  if (message === 'The server does not support SSL connections')
    return 'turn on TLS in PostgreSQL, or, on a network that you trust, set sslmode=disable in POSTERN_DATABASE_URL';
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID')
    return "in POSTERN_DATABASE_URL, use a host name that the certificate has, or set sslmode=verify-ca with your authority's sslrootcert=FILE";
  if (/^CERT_(HAS_EXPIRED|NOT_YET_VALID)$/.test(code))
    return "the sslmode of POSTERN_DATABASE_URL needs a valid certificate; renew PostgreSQL's, or check this computer's clock";
  if (/^(?!ERR_).*CERT|^UNABLE_TO_VERIFY|^INVALID_CA$/.test(code))
    return "PostgreSQL's certificate is not trusted; in POSTERN_DATABASE_URL, name its authority's certificate with sslrootcert=FILE, or skip the check with sslmode=no-verify";
  if (code.startsWith('ERR_OSSL')) return 'check the files that sslcert and sslkey name in POSTERN_DATABASE_URL';
  if (code === '28000' && /no encryption|SSL off/.test(message))
    return 'if PostgreSQL requires TLS, set sslmode=verify-full in POSTERN_DATABASE_URL';
  return undefined;
}
