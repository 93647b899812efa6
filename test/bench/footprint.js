// Times and memory. Each returns rows of [what, figure, target].
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { newWebhook } from '../support/webhooks.js';
import { measure, median } from './load.js';
import { run } from './servers.js';
import { callersOf, machineTokens, refreshes, signIns, toolCalls } from './works.js';

const STREAMS = 2000;
const BACKLOG = 10_000;
const megabytes = (values) => `${[values].flat().map(Math.round).join(', ')} MB`;

export function against(what, figure, most, unit) {
  return [what, `${figure} ${unit}`, `${most} ${unit}${figure > most ? ', missed' : ''}`];
}

async function openStreams(url, callers) {
  const streams = [];
  while (streams.length < STREAMS) {
    const { path, headers } = callers[streams.length % callers.length];
    const [stream] = await once(get(url + path, { headers, agent: false }), 'response');
    assert.equal(stream.statusCode, 200);
    streams.push(stream);
  }
  return streams;
}

export const FOOTPRINTS = {
  async start({ posterns }) {
    const rows = [];
    for (const [name, postern] of Object.entries(posterns).filter(([each]) => each !== 'tenth')) {
      const times = [await postern.restart(), await postern.restart(), await postern.restart()];
      await setTimeout(3000);
      rows.push(against(`Time to ready, ${name}`, (median(times) / 1000).toFixed(2), 1.5, 's'));
      rows.push(against(`Memory when idle, ${name}`, Math.round(postern.memory()), 140, 'MB'));
    }
    return rows;
  },

  async streams({ posterns: { small: postern }, options }) {
    await postern.restart();
    const callers = await callersOf(postern);
    const calls = toolCalls(postern.url, callers);
    await measure(calls, options.warmup);
    const memory = [postern.memory()];
    const [ratios, spreads] = [[], []];
    for (let round = 0; round < 3; round++) {
      const without = await measure(calls, options.seconds);
      const streams = await openStreams(postern.url, callers);
      ratios.push((await measure(calls, options.seconds)).rate / without.rate);
      memory[1] = Math.max(memory[1] ?? 0, postern.memory());
      const started = performance.now();
      const heard = Promise.all(streams.map((stream) => once(stream, 'data', { signal: AbortSignal.timeout(20_000) })));
      const announcing = measure(toolCalls(postern.url, callers, undefined, 'announce'), 0.000_001, 1);
      await Promise.all([announcing, heard.then(() => spreads.push(performance.now() - started))]);
      for (const stream of streams) stream.destroy();
      await setTimeout(1000);
    }
    return [
      [`Memory under tool calls, without and with ${STREAMS} open streams`, megabytes(memory)],
      ['Tool calls beside those streams', `${median(ratios).toFixed(2)}× of those without`],
      ['Until one notification has reached them all', `${Math.round(median(spreads))} ms`],
    ];
  },

  async soak({ posterns, options }) {
    const name = posterns.large ? 'large' : 'small';
    const postern = posterns[name];
    await postern.restart();
    const calls = toolCalls(postern.url, await callersOf(postern));
    const works = [machineTokens(postern), refreshes(postern), await signIns(postern), calls];
    const [memory, rates] = [[], []];
    for (let minute = 0; minute < options.minutes; minute++) {
      const results = await Promise.all(works.map((work) => measure(work, 60, 8)));
      memory.push(postern.memory());
      rates.push(Math.round(results.reduce((sum, { rate }) => sum + rate, 0)));
    }
    return [
      [`Memory after each minute of all kinds of work at once, ${name}`, megabytes(memory), 'flat'],
      ['Work done a second, in each of those minutes', rates.join(', ')],
    ];
  },

  // Last, since it adds organizations to the data. One file makes all the events, so they are queued at once.
  async backlog({ posterns }) {
    const rows = [];
    for (const [name, postern] of Object.entries(posterns).filter(([each]) => /small|postgres/.test(each))) {
      await postern.restart();
      const webhook = await newWebhook(run, postern, { event_types: ['organization.create'] });
      const organizations = Array.from({ length: BACKLOG }, (_, n) => ({ id: `backlog-${n}`, display_name: 'Acme' }));
      await postern.must('POST', '/config:apply', { config: { organizations } });
      const started = performance.now();
      while ((await webhook.read()).backlog && performance.now() - started < 300_000) await setTimeout(200);
      const seconds = ((performance.now() - started) / 1000).toFixed(1);
      assert.equal(new Set(webhook.seen.map(({ id }) => id)).size, BACKLOG);
      rows.push(against(`Time to send a webhook its backlog of ${BACKLOG} events, ${name}`, seconds, 60, 's'));
    }
    return rows;
  },
};
