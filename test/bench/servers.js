import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { freePort } from '../support/http.js';
import { ADMIN, MASTER_KEY, scratchFolder, TestPostern } from '../support/postern.js';
import { BIN, launch } from '../support/processes.js';

const endings = [];

/** Stands in for a test's context: what is started here ends with the run. */
export const run = {
  after: (end) => endings.push(end),
  isOver: false,
  async end() {
    this.isOver = true;
    while (endings.length) await endings.pop()();
  },
};

/** `postern serve` as it is shipped. Its rate limits are counted, and set too high to be reached. */
export class Served extends TestPostern {
  static async start(dataEnv) {
    const served = new Served();
    served.dataEnv = { POSTERN_DATA_DIR: scratchFolder(), POSTERN_MASTER_KEY: MASTER_KEY, ...dataEnv };
    served.port = await freePort();
    served.url = served.localUrl = `http://127.0.0.1:${served.port}`;
    run.after(() => served.close());
    await served.restart();
    return served;
  }

  /** Another node on the same PostgreSQL database, with the same public URL. */
  async addNode(env) {
    const port = await freePort();
    const node = Object.assign(new Served(), {
      dataEnv: this.dataEnv,
      url: this.url,
      port,
      localUrl: `http://127.0.0.1:${port}`,
    });
    run.after(() => node.close());
    await node.restart(env);
    return node;
  }

  /** Returns the milliseconds until it was ready. */
  async restart(env = {}, nodeArgs = []) {
    await this.close();
    if (run.isOver) throw new Error('the run has been stopped');
    this.forgetToken();
    const started = performance.now();
    this.process = launch(process.execPath, [...nodeArgs, BIN, 'serve'], {
      env: {
        POSTERN_PORT: this.port,
        POSTERN_URL: this.url,
        POSTERN_REQUESTS_PER_MINUTE: 1_000_000,
        POSTERN_BOOTSTRAP_CLIENT_ID: ADMIN.client_id,
        POSTERN_BOOTSTRAP_CLIENT_SECRET: ADMIN.client_secret,
        ...this.dataEnv,
        ...env,
      },
    });
    await this.process.until(/is running/);
    return performance.now() - started;
  }

  async close() {
    const { stderr = '' } = (await this.process?.stop()) ?? {};
    this.process = undefined;
    const error = /^.*"level":"error".*$/m.exec(stderr);
    if (error) throw new Error(`Postern logged an error: ${error[0]}`);
  }

  /** Resident megabytes, now or at their highest. Linux only. */
  memory(which = 'VmRSS') {
    const status = readFileSync(`/proc/${this.process.pid}/status`, 'utf8');
    return Number(new RegExp(`${which}:\\s*(\\d+)`).exec(status)[1]) / 1024;
  }
}

/** Runs a script of peers/, which prints one line of JSON once it is ready. Resolves to that. */
export async function startPeer(name, ...args) {
  const script = fileURLToPath(new URL(`peers/${name}.js`, import.meta.url));
  const peer = launch(process.execPath, [script, ...args.map(String)]);
  run.after(() => peer.stop());
  return JSON.parse((await peer.until(/^(\{.*\})\n/m))[1]);
}
