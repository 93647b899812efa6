// The contests with peers. Each returns rows of [work, beside, Postern's figures, the other's, target].
import { generateKeyPairSync, randomBytes, randomInt, sign } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { atSignIn, clientWith } from '../support/connections.js';
import { scratchFolder, unique } from '../support/postern.js';
import { newReceiver } from '../support/webhooks.js';
import { SIZES } from './data.js';
import { contest, measure } from './load.js';
import { run, startPeer } from './servers.js';
import { callersOf, machineTokens, refreshes, signIns, stockSignIns, toolCalls } from './works.js';

const STOCK = 'stock oidc-provider';

/**
 * Runs one kind of work on each of Postern's data sets and on its peers, each of which is [work, target].
 * `onPostgres` is the target for PostgreSQL beside SQLite.
 */
async function compare({ posterns, options }, title, workOf, peers, { env, onPostgres } = {}) {
  const works = {};
  for (const [name, postern] of Object.entries(posterns)) {
    await postern.restart(env);
    // A real server has had sign-ins, and those run code that might slow all later requests.
    await measure(await signIns(postern, env?.POSTERN_SIGNING_ALG), 0.001, 1);
    works[name] = await workOf(postern);
  }
  const second = await posterns.postgres?.addNode(env);
  if (second) works.twoNodes = { ...works.postgres, nodes: [posterns.postgres.url, second.localUrl] };
  for (const [name, [work]] of Object.entries(peers)) works[name] = work;
  const contenders = Object.entries(works).map(([name, work]) => [name, (seconds) => measure(work, seconds)]);
  const results = await contest(Object.fromEntries(contenders), options);
  await second?.close();
  const { small, tenth, large, postgres, twoNodes } = results;
  if (large) posterns.large.peaks.push(posterns.large.memory('VmHWM'));
  return [
    ...Object.entries(peers).map(([name, [, target]]) => [title, name, small, results[name], target]),
    tenth && [`${title}, a tenth of the large data`, 'almost no data', tenth, small],
    large && [`${title}, large data`, 'almost no data', large, small, 0.85],
    postgres && [`${title}, PostgreSQL`, 'SQLite', postgres, small, onPostgres],
    twoNodes && [`${title}, two nodes on PostgreSQL`, 'one node', twoNodes, postgres],
  ].filter(Boolean);
}

async function gateway(bench, forward) {
  const proxy = await startPeer('proxy', bench.upstreamUrl);
  // The bare proxy passes the caller's own JWT on, which the upstream takes for an identity token.
  const bare = toolCalls(proxy.url, await callersOf(bench.posterns.small, forward));
  const workOf = async (postern) => toolCalls(postern.url, await callersOf(postern, forward), forward);
  return compare(bench, `Tool calls, ${forward}`, workOf, { 'a bare proxy': [bare, 0.45] }, { onPostgres: 0.6 });
}

function rawSigning(url) {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const [signOnPool, data] = [promisify(sign), randomBytes(600)];
  return { url, once: async () => void (await signOnPool('sha256', data, privateKey)) };
}

/** Each guess is for another account and from another address, so that no limit spares Postern the hashing. */
async function guesses(postern) {
  const flow = await atSignIn(await clientWith(postern, { type: 'password', name: 'Passwords' }));
  const { url, csrf_token } = flow.consentForm;
  const cookie = [...flow.agent.cookies.values()].map(({ pair }) => pair).join('; ');
  async function once(connection) {
    const n = randomInt(2 ** 24);
    const headers = { cookie, 'x-forwarded-for': `10.${n >> 16}.${(n >> 8) & 255}.${n & 255}` };
    const guess = { csrf_token, email: `${n}@example.com`, password: 'a guess' };
    const { location } = (await connection.form(303, url, guess, headers)).headers;
    const { text } = await connection.send(400, 'GET', location, headers);
    if (!text.includes('wrong_password')) throw new Error(text);
  }
  return { url, once };
}

export const CONTESTS = {
  async rs256(bench) {
    return compare(
      bench,
      'Machine tokens, RS256',
      machineTokens,
      {
        [STOCK]: [machineTokens(await startPeer('oidc-provider', 'RS256', 0)), 1.2],
        'Better Auth on SQLite': [machineTokens(await startPeer('better-auth', scratchFolder())), 5],
        'raw signing on the thread pool': [rawSigning(bench.posterns.small.url)],
      },
      { onPostgres: 0.85 },
    );
  },

  async es256(bench) {
    const workOf = (server) => machineTokens(server, 'ES256');
    const peers = { [STOCK]: [workOf(await startPeer('oidc-provider', 'ES256', 0)), 1.7] };
    return compare(bench, 'Machine tokens, ES256', workOf, peers, {
      env: { POSTERN_SIGNING_ALG: 'ES256' },
      onPostgres: 0.85,
    });
  },

  async refresh(bench) {
    const peer = await startPeer('oidc-provider', 'RS256', SIZES.small.grantsEach);
    return compare(bench, 'Refreshes', refreshes, { [STOCK]: [refreshes(peer), 1] }, { onPostgres: 0.6 });
  },

  gateway: (bench) => gateway(bench, 'identity_token'),
  'gateway-downstream': (bench) => gateway(bench, 'downstream_token'),
  'gateway-none': (bench) => gateway(bench, 'none'),

  async guessing({ posterns: { small }, options }) {
    await small.restart({ POSTERN_TRUST_PROXY: '127.0.0.1' });
    const [tokens, guessing] = [machineTokens(small), await guesses(small)];
    const contenders = {
      calm: (seconds) => measure(tokens, seconds),
      disturbed: async (seconds) => (await Promise.all([measure(tokens, seconds), measure(guessing, seconds, 16)]))[0],
    };
    const { calm, disturbed } = await contest(contenders, options);
    return [['Machine tokens while 16 connections guess passwords', 'undisturbed', disturbed, calm, 0.5]];
  },

  async webhook({ posterns: { small }, options }) {
    await small.restart();
    const receiver = await newReceiver(run);
    const route = `/webhooks/${(await small.must('POST', '/webhooks', { url: receiver.url })).webhook.id}`;
    const { organization } = await small.must('POST', '/organizations', { display_name: 'Changing' });
    const changing = {
      url: small.url,
      async once() {
        await small.must('PATCH', `/organizations/${organization.id}`, { display_name: unique('Name') });
        await setTimeout(100);
      },
    };
    const rows = [];
    for (const [title, work] of Object.entries({
      'Machine tokens': machineTokens(small),
      Refreshes: refreshes(small),
    })) {
      const turn = (disabled) => async (seconds) => {
        await small.must('PATCH', route, { disabled });
        return (await Promise.all([measure(work, seconds), measure(changing, seconds, 1)]))[0];
      };
      const { on, off } = await contest({ on: turn(false), off: turn(true) }, options);
      rows.push([`${title} with a webhook for all changes`, 'the webhook disabled', on, off, 0.95]);
    }
    await receiver.received('organization.update');
    await small.must('DELETE', route);
    return rows;
  },

  // Last, since it adds clients, users and grants to the data.
  async 'sign-in'(bench) {
    const peer = await startPeer('oidc-provider', 'RS256', 0);
    return compare(bench, 'Whole sign-ins', signIns, { [STOCK]: [stockSignIns(peer), 0.6] });
  },
};
