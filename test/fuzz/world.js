import assert from 'node:assert/strict';
import { fenceIn } from '../support/fence.js';
import { TestPostern, unique } from '../support/postern.js';
import { SEED } from './dice.js';

const PATIENCE = 20_000;

/** A server whose every answer is judged, and the ids of what it holds. */
export class World {
  #fetch = globalThis.fetch;
  #judged = 0;
  ids = new Set();
  /** The ids of the fuzzer's own credential and operator, which it must not lock out. */
  own = new Set(['admin']);
  faults = [];

  static async start() {
    fenceIn();
    const env = { POSTERN_RATE_LIMITS: 'off', POSTERN_SIGNING_ALG: 'ES256', POSTERN_METRICS_PORT: '0' };
    const postern = await TestPostern.start({ ...env, POSTERN_TRUST_PROXY: '127.0.0.1' });
    return Object.assign(new World(), { postern });
  }

  serves(url) {
    return [this.postern.url, this.postern.localUrl].includes(new URL(url).origin);
  }

  /** Sends a request to Postern, and notes a 500, an error in the log, or an answer that does not come. */
  async fetch({ url, ...init }) {
    assert.ok(this.serves(url), url);
    const signal = AbortSignal.timeout(PATIENCE);
    const response = await this.#fetch(url, { ...init, redirect: 'manual', signal });
    // Reading it shows that it ends.
    const text = await response.clone().text();
    this.judge({ url, ...init }, response.status, text);
    return response;
  }

  judge({ method = 'GET', url, body }, status, text) {
    const errors = this.postern.logs.slice(this.#judged).filter((line) => line.startsWith('{"level":"error"'));
    this.#judged = this.postern.logs.length;
    if (status !== 500 && !errors.length && !/reason"?[:=]"database_unavailable"/.test(text)) return;
    const cause = errors
      .map((line) =>
        JSON.parse(line)
          .err?.stack.replace(/^.*Template render.*\n/gm, '')
          .slice(0, 500),
      )
      .join('\n');
    this.faults.push(
      `seed ${SEED}: ${status} for ${method} ${url.slice(0, 300)} ${String(body).slice(0, 600)}\n${cause}`,
    );
  }

  assertSound() {
    if (this.faults.length) assert.fail(this.faults.splice(0).slice(0, 5).join('\n\n'));
  }

  /** Remembers the ids in an answer. */
  learn(value) {
    JSON.stringify(value, (name, member) => {
      if (/(^|_)(id|slug|kid)$/.test(name) && typeof member === 'string' && !this.own.has(member)) this.ids.add(member);
      return member;
    });
  }

  /** For each "METHOD route" that was asked, the statuses that it answered. */
  async reached() {
    const text = await (await this.#fetch(this.postern.server.metricsUrl)).text();
    const statuses = new Map();
    for (const [, route, method, status] of text.matchAll(
      /requests_total\{route=(".*"),method="(\w+)",status="(\d+)"/g,
    )) {
      const key = `${method} ${JSON.parse(route)}`;
      statuses.set(key, [...(statuses.get(key) ?? []), Number(status)]);
    }
    return statuses;
  }
}

/** Returns their address. */
export async function newOperator({ postern, own }) {
  const email = `${unique('operator')}@example.com`;
  postern.forgetToken();
  // A fuzzed call or form may have turned it on, and the operator would then reach no page but one.
  await postern.must('PATCH', '/operator_policy', { require_second_factor: false });
  own.add((await postern.must('POST', '/operators', { email })).operator.id);
  return email;
}

/** A route's path, with each parameter filled in. A route that is a regular expression has its groups filled. */
export function fillRoute(path, fill) {
  const pattern =
    typeof path === 'string'
      ? path
      : path.source
          .replace(/\(\?:([^|]+)\|[^)]*\)/g, '\\$1')
          .replace(/\([^)]*\)/g, ':group')
          .replace(/^\^|(\\\/\?)?\$$/g, '');
  return pattern.replace(/\\(.)|[:*]\w+/g, (_, escaped) => escaped ?? fill());
}
