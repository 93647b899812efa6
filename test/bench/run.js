// npm run bench -- --help
import { readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import { Cluster, lacksPostgres } from '../support/postgres.js';
import { CONTESTS } from './contests.js';
import { populated } from './data.js';
import { against, FOOTPRINTS } from './footprint.js';
import { median } from './load.js';
import { readOptions } from './options.js';
import { COUNTING_SETTINGS, countQueries } from './queries.js';
import { run, startPeer } from './servers.js';

const options = readOptions([...Object.keys({ ...CONTESTS, ...FOOTPRINTS }), 'queries']);
if (lacksPostgres && options.data.delete('postgres')) console.error(`Without PostgreSQL: ${lacksPostgres}`);

const chosen = (all) => Object.keys(all).filter((name) => options.parts.includes(name));
const print = (...cells) => console.log(`| ${cells.join(' | ')} |`);
const middle = (rounds, figure) => Math.round(median(rounds.map((each) => each[figure]))).toLocaleString('en');
const figures = (rounds) => [middle(rounds, 'rate'), middle(rounds, 'p99')];

/** Processor time so far: all of it, and what a virtual machine's host gave to others. */
function ticks() {
  const counts = readFileSync('/proc/stat', 'utf8').split(/\s+/, 9).slice(1).map(Number);
  return { all: counts.reduce((sum, count) => sum + count), stolen: counts[7] };
}

async function prepare(name, bench) {
  const { upstreamUrl } = bench;
  console.error(`Making the data: ${name}`);
  if (name !== 'postgres') return Object.assign(await populated(name, upstreamUrl), { peaks: [] });
  const cluster = await Cluster.start({ max_wal_size: '1GB', ...COUNTING_SETTINGS });
  bench.cluster = cluster;
  run.after(() => cluster.remove());
  return populated('small', upstreamUrl, { POSTERN_DATABASE_URL: await cluster.createDatabase() });
}

async function main() {
  const bench = { options, posterns: {}, upstreamUrl: (await startPeer('upstream')).url };
  for (const name of options.data) bench.posterns[name] = await prepare(name, bench);
  console.log(`${cpus().length} cores of ${cpus()[0].model.trim()}, Node ${process.versions.node}\n`);

  const before = ticks();
  print('Work', 'A second', 'p99 ms', 'Beside', 'A second', 'p99 ms', 'Ratio', 'Target');
  print(...Array(8).fill('---'));
  for (const name of chosen(CONTESTS)) {
    for (const [work, beside, ours, theirs, target] of await CONTESTS[name](bench)) {
      const ratio = median(ours.map(({ rate }, round) => rate / theirs[round].rate));
      const verdict = target ? `${target}×${ratio < target ? ', missed' : ''}` : '';
      print(work, ...figures(ours), beside, ...figures(theirs), `${ratio.toFixed(2)}×`, verdict);
    }
  }

  if (bench.cluster && options.parts.includes('queries')) {
    console.log();
    print(
      'Work on PostgreSQL',
      'Queries, alone',
      'Commits',
      'Queries, under load',
      'Commits',
      'µs a query',
      'Nodes a database core (estimate)',
    );
    print(...Array(7).fill('---'));
    for (const row of await countQueries(bench)) print(...row);
  }

  console.log();
  print('What', 'Figure', 'Target');
  print('---', '---', '---');
  const { peaks = [] } = bench.posterns.large ?? {};
  if (peaks.length)
    print(...against('Most memory in those contests, large', Math.round(Math.max(...peaks)), 400, 'MB'));
  for (const name of chosen(FOOTPRINTS))
    for (const row of await FOOTPRINTS[name](bench)) print(row[0], row[1], row[2] ?? '');
  const { all, stolen } = ticks();
  print(
    'Processor time that the host took away',
    `${Math.round((100 * (stolen - before.stolen)) / (all - before.all))}%`,
    '',
  );
}

const stopped = new Promise((stop) => {
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, stop);
});
const running = main().then(
  () => 0,
  (error) => error,
);
// Ctrl-C also reaches the servers, whose end may be noticed first.
const outcome = await Promise.race([stopped, running.then((result) => setTimeout(200, result))]);
await run.end();
// It may just have been starting something.
await Promise.race([running, setTimeout(3000)]);
await run.end();
if (outcome instanceof Error) console.error(outcome);
process.exit(outcome === 0 ? 0 : outcome instanceof Error ? 1 : 130);
