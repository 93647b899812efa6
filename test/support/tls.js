import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { scratchFolder } from './postern.js';

/** A self-signed certificate for localhost. A child process trusts it through NODE_EXTRA_CA_CERTS. */
export function localhostCertificate(keyType = 'rsa:2048') {
  const folder = scratchFolder();
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const request = `req -x509 -newkey ${keyType} -nodes -days 1 -subj /CN=localhost -addext subjectAltName=DNS:localhost`;
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'ignore' });
  return { cert, key };
}

/** Serves a handler on loopback with such a certificate until the test ends, and counts the connections. */
export async function serveHttps(t, handler) {
  const { cert, key } = localhostCertificate();
  const site = { cert, connections: 0 };
  const server = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, handler);
  await once(server.on('connection', () => site.connections++).listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  return Object.assign(site, { port: server.address().port });
}
