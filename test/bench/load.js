import { setTimeout } from 'node:timers/promises';
import { Client } from 'undici';

export const CONNECTIONS = 32;
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

/** One kept-alive connection. It shares the cores with what it measures, so it does as little as it can. */
export class Connection {
  #client;

  constructor(url) {
    this.#client = new Client(new URL(url).origin);
  }

  /** Rejects unless the answer has the status `expected`. */
  send(expected, method, url, headers = {}, body = undefined) {
    const path = url.startsWith('/') ? url : url.slice(url.indexOf('/', 8));
    return new Promise((resolve, reject) => {
      const answer = { text: '' };
      this.#client.dispatch(
        { method, path, headers, body },
        {
          onRequestStart: () => undefined,
          onResponseStart(_, status, received) {
            answer.status = status;
            answer.headers = received;
          },
          onResponseData(_, chunk) {
            answer.text += chunk;
          },
          onResponseEnd() {
            if (answer.status === expected) resolve(answer);
            else reject(new Error(`${method} ${path} answered ${answer.status}: ${answer.text.slice(0, 500)}`));
          },
          onResponseError: (_, error) => reject(error),
        },
      );
    });
  }

  form(expected, url, fields, headers) {
    return this.send(expected, 'POST', url, { ...FORM, ...headers }, String(new URLSearchParams(fields)));
  }

  async json(expected, url, body, headers) {
    const all = { 'content-type': 'application/json', ...headers };
    return JSON.parse((await this.send(expected, 'POST', url, all, JSON.stringify(body))).text);
  }

  close() {
    return this.#client.destroy();
  }
}

/**
 * Repeats `work.once(connection, lane)` on each connection for a time. It throws on a wrong answer, and may return
 * a token with the client that it is for. With `work.nodes`, the connections are spread over those URLs.
 * No token may come twice, and one in a hundred goes to `work.verify`.
 */
export async function measure(work, seconds, lanes = CONNECTIONS) {
  const [times, sample, seen] = [[], [], new Set()];
  const started = performance.now();
  const running = Array.from({ length: lanes }, async (_, lane) => {
    const connection = new Connection(work.nodes?.[lane % work.nodes.length] ?? work.url);
    try {
      for (let before = started; before < started + seconds * 1000; ) {
        const issued = await work.once(connection, lane);
        const after = performance.now();
        if (times.push(after - before) % 100 === 1 && issued) sample.push(issued);
        if (issued && seen.add(issued.token.slice(-12)).size < times.length) throw new Error('a token came twice');
        before = after;
      }
    } finally {
      await connection.close();
    }
  });
  await Promise.all(running);
  const rate = (1000 * times.length) / (performance.now() - started);
  for (const issued of sample) await work.verify(issued);
  // Postern writes its last events 0.2 seconds later, which must not slow the next contender.
  await setTimeout(250);
  return { rate, count: times.length, p99: Float64Array.from(times).sort()[Math.floor(times.length * 0.99)] };
}

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

/**
 * Each contender is a function of seconds. They take short turns, so that a slow minute of the machine is slow for all.
 * Returns each one's figures in each round.
 */
export async function contest(contenders, { rounds, seconds, warmup }) {
  const entries = Object.entries(contenders);
  for (const [, run] of entries) await run(warmup);
  const results = Object.fromEntries(entries.map(([name]) => [name, []]));
  for (let round = 0; round < rounds; round++)
    for (const [name, run] of round % 2 ? entries.toReversed() : entries) results[name].push(await run(seconds));
  return results;
}
