// npm run bench -- [name…] [--data small,tenth,large,postgres] [--rounds 7] [--seconds 2] [--warmup 6] [--minutes 10]

import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { Cluster, lacksPostgres } from '../support/postgres.js';
import { CONTESTS } from './contests.js';
import { populated, SIZES } from './data.js';
import { FOOTPRINTS } from './footprint.js';
import { median } from './load.js';
import { run, startPeer } from './servers.js';

const DEFAULTS = { data: 'small,tenth,large,postgres', rounds: '7', seconds: '2', warmup: '6', minutes: '10' };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: Object.fromEntries(
    Object.entries(DEFAULTS).map(([name, value]) => [name, { type: 'string', default: value }]),
  ),
});
const [parts, sets] = [Object.keys({ ...CONTESTS, ...FOOTPRINTS }), new Set(['small', ...values.data.split(',')])];
const { data: _, ...numbers } = values;
const options = Object.fromEntries(Object.entries(numbers).map(([name, value]) => [name, Number(value)]));
const stray =
  positionals.find((name) => !parts.includes(name)) ?? [...sets].find((name) => !SIZES[name] && name !== 'postgres');
if (stray) throw new Error(`${stray} is unknown; the parts are ${parts.join(', ')}, and the data ${DEFAULTS.data}`);
if (!Object.values(options).every((value) => value > 0))
  throw new Error(`${Object.keys(options).join(', ')} each take a number`);
if (sets.has('large')) sets.add('tenth');
if (lacksPostgres && sets.delete('postgres')) console.error(`Without PostgreSQL: ${lacksPostgres}`);

const chosen = (all) => Object.keys(all).filter((name) => !positionals.length || positionals.includes(name));
const print = (...cells) => console.log(`| ${cells.join(' | ')} |`);
const middle = (rounds, figure) => Math.round(median(rounds.map((each) => each[figure]))).toLocaleString('en');
const figures = (rounds) => [middle(rounds, 'rate'), middle(rounds, 'p99')];

async function prepare(name, upstreamUrl) {
  console.error(`Making the data: ${name}`);
  if (name !== 'postgres') return Object.assign(await populated(name, upstreamUrl), { peaks: [] });
  const cluster = await Cluster.start({ max_wal_size: '1GB' });
  run.after(() => cluster.remove());
  return populated('small', upstreamUrl, { POSTERN_DATABASE_URL: await cluster.createDatabase() });
}

process.once('SIGINT', () => run.end().finally(() => process.exit(130)));
try {
  const bench = { options, posterns: {}, upstreamUrl: (await startPeer('upstream')).url };
  for (const name of sets) bench.posterns[name] = await prepare(name, bench.upstreamUrl);
  console.log(`${cpus().length} cores of ${cpus()[0].model.trim()}, Node ${process.versions.node}\n`);

  print('Work', 'A second', 'p99 ms', 'Beside', 'A second', 'p99 ms', 'Ratio', 'Target');
  print(...Array(8).fill('---'));
  for (const name of chosen(CONTESTS)) {
    for (const [work, beside, ours, theirs, target] of await CONTESTS[name](bench)) {
      const ratio = median(ours.map(({ rate }, round) => rate / theirs[round].rate));
      const verdict = target ? `${target}×${ratio < target ? ', missed' : ''}` : '';
      print(work, ...figures(ours), beside, ...figures(theirs), `${ratio.toFixed(2)}×`, verdict);
    }
  }

  console.log();
  print('What (target)', 'Figure');
  print('---', '---');
  const { peaks = [] } = bench.posterns.large ?? {};
  if (peaks.length) print('Most memory in those contests, large (400 MB)', `${Math.round(Math.max(...peaks))} MB`);
  for (const name of chosen(FOOTPRINTS)) for (const row of await FOOTPRINTS[name](bench)) print(...row);
} finally {
  await run.end();
}
