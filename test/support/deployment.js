import assert from 'node:assert/strict';
import { freePort } from './http.js';
import { ADMIN, MASTER_KEY, scratchFolder, TestPostern } from './postern.js';
import { BIN, cli, launch } from './processes.js';

/** The same for every server that opens the data, and never dialled. */
export const PUBLIC_URL = 'https://postern.invalid';

/** Where a new server is to keep its data: in SQLite, or in a new database of this cluster. */
export async function newData(cluster) {
  const database = cluster && { POSTERN_DATABASE_URL: await cluster.createDatabase(), POSTERN_MASTER_KEY: MASTER_KEY };
  return { POSTERN_DATA_DIR: scratchFolder(), ...database };
}

/** Real `postern serve` processes on one database. Each request goes to the next of them. */
export class Deployment extends TestPostern {
  url = PUBLIC_URL;
  nodes = [];
  #turn = 0;

  static async start(t, dataEnv, { count = 1, env } = {}) {
    const deployment = Object.assign(new Deployment(), { dataEnv, env });
    t.after(() => deployment.kill());
    await deployment.resume(count);
    return deployment;
  }

  get localUrl() {
    return this.nodes[this.#turn++ % this.nodes.length].url;
  }

  /** For requests that must go to one node. */
  at(index) {
    return Object.assign(new TestPostern(), { url: this.url, localUrl: this.nodes[index].url });
  }

  launch(env, nodeArgs = []) {
    return launch(process.execPath, [...nodeArgs, BIN, 'serve'], {
      env: {
        POSTERN_URL: this.url,
        POSTERN_RATE_LIMITS: 'off',
        POSTERN_BOOTSTRAP_CLIENT_ID: ADMIN.client_id,
        POSTERN_BOOTSTRAP_CLIENT_SECRET: ADMIN.client_secret,
        ...this.dataEnv,
        ...this.env,
        ...env,
      },
    });
  }

  /** Starts them all at once. */
  async resume(count = this.nodes.length) {
    const ports = await Promise.all(Array.from({ length: count }, freePort));
    this.nodes = ports.map((port) => ({ ...this.launch({ POSTERN_PORT: port }), url: `http://127.0.0.1:${port}` }));
    await Promise.all(this.nodes.map((node) => node.until(/is running/)));
  }

  async kill() {
    await Promise.all(this.nodes.map((node) => node.stop('SIGKILL')));
  }

  /** Also fails the test if any request met an unexpected error. */
  async close() {
    for (const { code, stderr } of await Promise.all(this.nodes.map((node) => node.stop()))) {
      assert.equal(code, 0, stderr);
      assert.doesNotMatch(stderr, /"level":"error"/);
    }
  }
}

/** Runs a command that opens the database itself. The words are split at spaces. */
export function onData(dataEnv, words, env) {
  return cli(words.split(' '), { env: { ...dataEnv, ...env } });
}

export async function mustOnData(...args) {
  const result = await onData(...args);
  assert.equal(result.code, 0, result.stderr);
  return result;
}

export function assertFails({ code, stderr }, message) {
  assert.equal(code, 1, stderr);
  assert.match(stderr, message);
}
