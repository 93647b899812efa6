// What each kind of work asks of PostgreSQL, as its own pg_stat_statements counts it.
import { readFileSync } from 'node:fs';
import { connectTo } from '../support/postgres.js';
import { measure } from './load.js';
import { callersOf, machineTokens, refreshes, signIns, toolCalls } from './works.js';

/** The cluster needs these from its start. Statements are counted only while this part runs. */
export const COUNTING_SETTINGS = { shared_preload_libraries: 'pg_stat_statements', 'pg_stat_statements.track': 'none' };

const WORKS = {
  'Machine token': machineTokens,
  Refresh: refreshes,
  'Tool call': async (postern) => toolCalls(postern.url, await callersOf(postern)),
  'Whole sign-in': signIns,
};

/** The processor time, in microseconds, of each process of the database. */
async function processorTimes(admin) {
  const { rows } = await admin.query('select pid from pg_stat_activity');
  return new Map(rows.map(({ pid }) => [pid, parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8'), 10) / 1000]));
}

/** Only a transaction that writes gets an id, so the next id counts the commits that wait for the disk. */
async function totals(admin) {
  const { rows } = await admin.query(`select coalesce(sum(calls), 0)::float as queries,
    pg_snapshot_xmax(pg_current_snapshot())::text::float as commits from pg_stat_statements`);
  return { ...rows[0], times: await processorTimes(admin) };
}

/** Returns rows of [work, queries alone, commits alone, queries, commits, microseconds a query, nodes]. */
export async function countQueries({ posterns: { small, postgres }, cluster, options }) {
  const admin = await connectTo(cluster.url);
  const role = new URL(postgres.dataEnv.POSTERN_DATABASE_URL).username;
  await admin.query(`create extension pg_stat_statements; alter role ${role} set pg_stat_statements.track = 'top'`);
  async function perRequest(work, lanes) {
    const before = await totals(admin);
    const { count } = await measure(work, 2 * options.seconds, lanes);
    const after = await totals(admin);
    const time = [...after.times].reduce((sum, [pid, each]) => sum + each - (before.times.get(pid) ?? 0), 0);
    const [queries, commits] = ['queries', 'commits'].map((name) => (after[name] - before[name]) / count);
    return { queries, commits, perQuery: time / count / queries };
  }

  const rows = [];
  for (const [title, workOf] of Object.entries(WORKS)) {
    for (const postern of [small, postgres]) await postern.restart();
    const [onSqlite, work] = [await workOf(small), await workOf(postgres)];
    for (const each of [onSqlite, work]) await measure(each, options.warmup);
    const [alone, busy] = [await perRequest(work, 1), await perRequest(work)];
    // A node that does not share its cores with the database is taken to be as fast as one on SQLite.
    const { rate } = await measure(onSqlite, 2 * options.seconds);
    const nodes = 1e6 / (rate * busy.queries * busy.perQuery);
    const counts = [alone.queries, alone.commits, busy.queries, busy.commits].map((count) => count.toFixed(2));
    rows.push([title, ...counts, Math.round(busy.perQuery), nodes.toFixed(1)]);
  }
  await admin.query(`alter role ${role} reset all`);
  await admin.end();
  return rows;
}
