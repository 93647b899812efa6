import { execFile, execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, chownSync, copyFileSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { freePort } from './http.js';

const DEBIAN = '/usr/lib/postgresql';
const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [];
const folders = [...process.env.PATH.split(delimiter), ...versions.map((version) => join(DEBIAN, version, 'bin'))];
const BIN = folders.find((folder) => existsSync(join(folder, 'initdb')));

/** For `skip`. With CI=true nothing is skipped, and the test fails instead. */
export const lacksPostgres = !BIN && process.env.CI !== 'true' && "PostgreSQL's initdb is not on the PATH";

/** PostgreSQL refuses to run as root. */
function owner() {
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody']));
  return process.getuid() === 0 ? { uid: id('-u'), gid: id('-g') } : {};
}

export async function connectTo(url) {
  const { default: pg } = await import('pg');
  const client = new pg.Client(url).on('error', () => undefined);
  await client.connect();
  return client;
}

export async function query(url, text, values) {
  const client = await connectTo(url);
  return (await client.query(text, values).finally(() => client.end())).rows;
}

/** An empty database beside the one at `url`, owned by a role that is no superuser. Returns its URL. */
export async function createDatabase(url) {
  const name = `test_${randomBytes(6).toString('hex')}`;
  await query(url, `create role ${name} login`);
  await query(url, `create database ${name} owner ${name}`);
  return Object.assign(new URL(url), { username: name, pathname: name }).href;
}

export function dropDatabase(url, databaseUrl) {
  return query(url, `drop database ${new URL(databaseUrl).username} with (force)`);
}

/** A PostgreSQL server of the test's own, on loopback. */
export class Cluster {
  #owner = owner();
  #settings;
  #process;

  static async start(settings = {}, parent = tmpdir()) {
    if (!BIN) throw new Error("PostgreSQL's initdb is not on the PATH");
    const cluster = new Cluster();
    await cluster
      .#create(settings, parent)
      .then(() => cluster.resume())
      .catch((error) => {
        rmSync(cluster.folder, { recursive: true, force: true });
        throw error;
      });
    return cluster;
  }

  async #create(settings, parent) {
    this.folder = mkdtempSync(join(parent, 'postern-postgres-'));
    if (this.#owner.uid) chownSync(this.folder, this.#owner.uid, this.#owner.gid);
    this.port = await freePort();
    this.url = `postgres://postgres@127.0.0.1:${this.port}/postgres`;
    this.#settings = { port: this.port, listen_addresses: '127.0.0.1', unix_socket_directories: '', ...settings };
    // Most installations sort by language, and not by byte as SQLite does.
    const locale = ['--encoding=UTF8', '--locale=C', '--locale-provider=icu', '--icu-locale=en-US'];
    const args = ['--username=postgres', '--auth=trust', '--no-sync', '--wal-segsize=1', ...locale, this.folder];
    await promisify(execFile)(join(BIN, 'initdb'), args, { ...this.#owner, cwd: this.folder });
  }

  async resume() {
    const args = Object.entries(this.#settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
    const options = { ...this.#owner, cwd: this.folder, stdio: 'ignore' };
    this.#process = spawn(join(BIN, 'postgres'), ['-D', this.folder, ...args], options);
    for (;;) {
      const error = await query(this.url, 'select 1').then(() => undefined, String);
      if (!error) return;
      if (this.#process.exitCode !== null) throw new Error(`PostgreSQL did not start: ${error}`);
      await setTimeout(50);
    }
  }

  /** Restarts it with TLS on. PostgreSQL takes only a key that nobody but its owner can read. */
  async serveTls({ cert, key }) {
    for (const [source, name] of [
      [cert, 'server.crt'],
      [key, 'server.key'],
    ]) {
      const path = join(this.folder, name);
      copyFileSync(source, path);
      chmodSync(path, 0o600);
      if (this.#owner.uid) chownSync(path, this.#owner.uid, this.#owner.gid);
    }
    this.#settings.ssl = 'on';
    await this.halt();
    await this.resume();
  }

  /** SIGINT is a clean shutdown. SIGQUIT is as a crash: the next start must recover. */
  async halt(signal = 'SIGINT') {
    if (this.#process.exitCode === null && this.#process.kill(signal)) await once(this.#process, 'exit');
  }

  async remove() {
    await this.halt('SIGQUIT');
    rmSync(this.folder, { recursive: true, force: true });
  }

  createDatabase() {
    return createDatabase(this.url);
  }
}
