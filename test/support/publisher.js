import { readFileSync } from 'node:fs';
import https from 'node:https';
import { after, mock } from 'node:test';
import { LOOPBACK, TestClient } from './flow.js';
import { unique } from './postern.js';
import { serveHttps } from './tls.js';

/**
 * An https site on loopback where clients publish documents and keys. Servers in this process trust it;
 * a child process does through NODE_EXTRA_CA_CERTS. Either also needs POSTERN_FETCH_ALLOW_HOSTS=localhost.
 */
export async function startPublisher() {
  const files = new Map();
  const site = await serveHttps({ after }, (req, res) => {
    const file = files.get(req.url) ?? { status: 404 };
    file.hits++;
    res.writeHead(file.status, file.headers).end(typeof file.body === 'string' ? file.body : JSON.stringify(file.body));
  });
  site.host = `localhost:${site.port}`;
  const ca = readFileSync(site.cert);
  const get = https.get;
  mock.method(https, 'get', (url, options) => get(url, { ...options, ca }));

  /** Returns the file, whose `body`, `status` and `headers` can be changed. */
  site.publish = (body, headers = {}) => {
    const path = `/${unique('file')}.json`;
    files.set(path, { url: `https://${site.host}${path}`, body, headers, status: 200, hits: 0 });
    return files.get(path);
  };

  site.document = (members, headers) => {
    const file = site.publish(undefined, headers);
    file.body = { client_id: file.url, client_name: 'Published client', redirect_uris: [LOOPBACK], ...members };
    file.at = (postern, resource) =>
      TestClient.known(postern, resource, { client_id: file.url, redirect_uris: members?.redirect_uris ?? [LOOPBACK] });
    return file;
  };
  return site;
}
