import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TABLES } from '../../dist/src/platform/database/schema.js';
import { createLogger } from '../../dist/src/server/log.js';
import { startServer } from '../../dist/src/server/server.js';
import { readSettings } from '../../dist/src/server/settings.js';
import { basic, params, send } from './http.js';
import { createDatabase, dropDatabase } from './postgres.js';
import './rsa-keys.js';

export const ADMIN = { client_id: 'admin', client_secret: 'a-bootstrap-secret-of-32-characters' };

export const MASTER_KEY = '6d'.repeat(32);

/** Set by `npm run test:postgres`. */
const { TEST_POSTGRES_URL } = process.env;

/** The settings that give a server a new database, of the kind that this run is about. */
export async function newDatabaseEnv() {
  if (!TEST_POSTGRES_URL) return {};
  const url = await createDatabase(TEST_POSTGRES_URL);
  if (!databases.length) process.once('beforeExit', dropDatabases);
  databases.push(url);
  return { POSTERN_DATABASE_URL: url, POSTERN_MASTER_KEY: MASTER_KEY };
}

const databases = [];
async function dropDatabases() {
  for (const url of databases) await dropDatabase(TEST_POSTGRES_URL, url);
}

const folders = [];
process.once('exit', () => {
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'postern-test-'));
  folders.push(folder);
  return folder;
}

let counter = 0;
export const unique = (prefix) => `${prefix}-${++counter}`;

/** A real server in this process, on a free port and its own database. */
export class TestPostern {
  #admin;
  logs = [];
  /** The settings that say where its data is, for another node or a command. */
  dataEnv;

  static async start(env = {}, overrides = {}) {
    const postern = new TestPostern();
    const { POSTERN_DATA_DIR, POSTERN_DATABASE_URL } = env;
    const database = POSTERN_DATABASE_URL
      ? { POSTERN_DATABASE_URL, POSTERN_MASTER_KEY: env.POSTERN_MASTER_KEY ?? MASTER_KEY }
      : !POSTERN_DATA_DIR && (await newDatabaseEnv());
    postern.dataEnv = { POSTERN_DATA_DIR: POSTERN_DATA_DIR ?? scratchFolder(), ...database };
    await postern.#start({ POSTERN_PORT: '0', ...env }, overrides);
    return postern;
  }

  get dataDir() {
    return this.dataEnv.POSTERN_DATA_DIR;
  }

  async #start(env, overrides) {
    const settings = readSettings({
      ...this.dataEnv,
      POSTERN_BOOTSTRAP_CLIENT_ID: ADMIN.client_id,
      POSTERN_BOOTSTRAP_CLIENT_SECRET: ADMIN.client_secret,
      ...env,
    });
    const log = createLogger('debug', { write: (line) => this.logs.push(line) });
    this.server = await startServer({ ...settings, ...overrides }, log);
    this.url = this.server.url;
    this.localUrl = this.server.localUrl;
    this.db = this.server.store.db;
  }

  /** Another node on the same database, behind the same public URL. */
  async secondNode(t) {
    // SQLite is refused a second server. Without the first one's lock, it does for a test of two.
    const unlock = () => rmSync(join(this.dataDir, 'postern.db-lock'), { force: true });
    unlock();
    const node = await TestPostern.start({ ...this.dataEnv, POSTERN_URL: this.url }).finally(unlock);
    t.after(() => node.close());
    return node;
  }

  async restart(env = {}) {
    await this.server.close();
    await this.#start({ POSTERN_PORT: new URL(this.localUrl).port, ...env });
  }

  /** Also fails the test if any request met an unexpected error. */
  async close() {
    await this.server.close();
    assert.deepEqual(
      this.logs.filter((line) => JSON.parse(line).level === 'error'),
      [],
    );
  }

  /** Where a public URL is served, as a proxy in front would have it. */
  local(url) {
    return url.startsWith(this.url) ? this.localUrl + url.slice(this.url.length) : url;
  }

  requestToken(credential, form = {}) {
    const body = { grant_type: 'client_credentials', ...form };
    return send(`${this.localUrl}/oauth/token`, { form: body, headers: basic(credential) });
  }

  async tokenOf(credential, form) {
    const { status, body } = await this.requestToken(credential, form);
    assert.equal(status, 200, JSON.stringify(body));
    return body.access_token;
  }

  /** One serves until the server restarts, its keys change or the clock is moved. */
  async #adminToken() {
    if (!this.#admin || this.#admin.server !== this.server || Math.abs(Date.now() - this.#admin.time) > 20_000)
      this.#admin = { server: this.server, time: Date.now(), token: await this.tokenOf(ADMIN) };
    return this.#admin.token;
  }

  /** For after the key that signed it was revoked. */
  forgetToken() {
    this.#admin = undefined;
  }

  async api(method, route, json, token) {
    const headers = { authorization: `Bearer ${token ?? (await this.#adminToken())}` };
    if (method === 'POST' && route.startsWith('/keys')) this.#admin = undefined;
    return send(`${this.localUrl}/api/v1${route}`, { method, json, headers });
  }

  /** An API call that must succeed. Returns the answer. */
  async must(method, route, json) {
    const { status, body } = await this.api(method, route, json);
    assert.ok(status < 300, JSON.stringify(body));
    return body;
  }

  async credential(...scopes) {
    const { client, plain_secret } = await this.must('POST', '/credentials', { name: 'Test', scopes });
    return { client_id: client.client_id, client_secret: plain_secret };
  }

  /** A resource with a bridge of its own. */
  async resource(fields = {}, connectionFields = {}) {
    const { connection } = await this.must('POST', '/connections', {
      type: 'bridge',
      name: 'Our login',
      login_url: 'https://app.example.com/login',
      default: false,
      ...connectionFields,
    });
    const { resource } = await this.must('POST', '/resources', {
      name: 'Todo MCP',
      resource_uri: `https://${unique('mcp')}.example.com/mcp`,
      scopes: [{ name: 'todo:read', description: 'Read your todos' }, 'todo:write'],
      connection_ids: [connection.id],
      ...fields,
    });
    return { ...resource, connection };
  }

  async introspect(token, issuer = this.url) {
    return (await send(this.local(`${issuer}/oauth/introspect`), { form: { token }, headers: basic(ADMIN) })).body;
  }

  /** Oldest first. */
  async events(filter) {
    return (await this.must('GET', `/events?${params({ page_size: 100, ...filter })}`)).events.reverse();
  }

  /** All that a thief of the database would get: SQLite's files as they are, or PostgreSQL's rows. */
  async stored() {
    if (this.dataEnv.POSTERN_DATABASE_URL) {
      const tables = await Promise.all(TABLES.map((table) => this.db.selectFrom(table).selectAll().execute()));
      return tables.flat().flatMap(Object.values).join();
    }
    const files = readdirSync(this.dataDir).filter((name) => /^postern\.db(-wal)?$/.test(name));
    return files.map((name) => readFileSync(join(this.dataDir, name), 'latin1')).join();
  }

  async count(table) {
    return (await this.db.selectFrom(table).selectAll().execute()).length;
  }
}

/** Stops the clock for the rest of a test, and returns the function that moves it by seconds. */
export function mockClock(t) {
  t.mock.timers.enable({ apis: ['Date'], now: Date.now() });
  return (seconds) => t.mock.timers.tick(seconds * 1000);
}
