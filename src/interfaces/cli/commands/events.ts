import { setTimeout } from 'node:timers/promises';
import { type Command, InvalidArgumentError } from 'commander';
import { type EntityInfo, readManifest } from '../../../management/manifest.js';
import { PosternError } from '../../../sdk/errors.js';
import { type Management, management } from '../../../sdk/management.js';
import type { Event, EventFilter } from '../../../sdk/types.js';
import { connect } from '../connect.js';
import { asClause } from '../entity-commands.js';
import { addFlags, flagsFor, withFlagName } from '../flags.js';
import { printFields, printLines, report, SYMBOLS } from '../output.js';
import { addExamples } from '../usage.js';

const POLL_INTERVAL = 1000;
// Another node may write an event a moment after it happened.
const OVERLAP = 5000;
const UNITS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

function since(text: string): string {
  const [, amount, unit = ''] = /^(\d{1,4}) ?([smhd])$/i.exec(text.trim()) ?? [];
  if (amount) return new Date(Date.now() - Number(amount) * (UNITS[unit.toLowerCase()] ?? 0)).toISOString();
  if (/^\d{4}-/.test(text) && Date.parse(text)) return new Date(text).toISOString();
  throw new InvalidArgumentError('Write it as 15m, 2h, 7d, 2030-01-31 or 2030-01-31T12:00:00Z.');
}

function outcome(text: string): string {
  if (!/^(success|failure)$/.test(text)) throw new InvalidArgumentError('It must be success or failure.');
  return text;
}

function limit(text: string): number {
  if (!/^[1-9]\d*$/.test(text.trim())) throw new InvalidArgumentError('It must be a whole number, 1 or more.');
  return Number(text);
}

function printEvent(event: Event): void {
  const { time, type, reason, hint, message, count } = event;
  const who = Object.entries({
    flow: event.flow_id,
    resource: event.resource_id,
    client: event.client_id && [event.client_id, event.client_name && `(${event.client_name})`].join(' ').trim(),
    user: event.user_id && [event.user_id, event.user_email && `(${event.user_email})`].join(' ').trim(),
    connection: event.flow_id ? undefined : event.connection_id,
    org: event.organization_id,
    by: event.actor_id,
  }).flatMap(([name, value]) => (value ? `${name} ${value}` : []));
  const symbol = SYMBOLS[reason ? 'failure' : hint ? 'warning' : 'pass'];
  const tool = event.tool && `${event.tool} (${event.duration_ms} ms)`;
  const what = [tool, reason, message].filter(Boolean).join(': ') + (count > 1 ? ` (${count} times)` : '');
  printLines(
    `${time.slice(0, 19)}Z ${symbol} ${type}  ${what}`,
    ...[who.join('  '), hint && `hint: ${hint}`].flatMap((line) => (line ? `    ${line}` : [])),
  );
}

async function newest(
  { events }: Management,
  filter: EventFilter,
  maxCount: number,
): Promise<{ events: Event[]; next_page_token: string; total_size: number }> {
  const found: Event[] = [];
  let page = { next_page_token: '', total_size: 0 };
  do {
    const { items, ...rest } = await events.list({
      ...filter,
      page_size: Math.min(100, maxCount - found.length),
      page_token: page.next_page_token,
    });
    found.push(...items);
    page = rest;
  } while (page.next_page_token && found.length < maxCount);
  return { events: found, ...page };
}

/** Prints the newest events and then each new event, until interrupted. It survives a restart of the server. */
async function follow(
  api: Management,
  filter: EventFilter,
  maxCount: number,
  print: (event: Event) => void,
): Promise<void> {
  const seen = new Map<string, number>();
  let fresh = (await newest(api, filter, maxCount)).events;
  // Events older than the first page must not be printed later as if they were new.
  const [oldest] = fresh.slice(-1);
  const isNew = ({ id, time }: Event): boolean =>
    !seen.has(id) && (!oldest || `${time} ${id}` > `${oldest.time} ${oldest.id}`);
  // Until the first event arrives, use this computer's clock, and allow for it to be an hour off.
  let latest = fresh.length ? 0 : Date.now() - 3_600_000;
  let isUnreachable = false;

  while (process.stdout.writable) {
    for (const event of fresh.toReversed()) {
      print(event);
      seen.set(event.id, Date.parse(event.time));
      latest = Math.max(latest, Date.parse(event.time));
    }
    for (const [id, time] of seen) if (time < latest - OVERLAP) seen.delete(id);
    await setTimeout(POLL_INTERVAL);
    try {
      const recent = {
        ...filter,
        since: new Date(Math.max(latest - OVERLAP, Date.parse(filter.since ?? '') || 0)).toISOString(),
      };
      fresh = (await newest(api, recent, Infinity)).events.filter(isNew);
      isUnreachable = false;
    } catch (error) {
      const cause = error instanceof PosternError ? error : (error as Error).cause;
      if (!(cause instanceof PosternError && (cause.status === 0 || cause.status >= 500))) throw error;
      if (!isUnreachable) console.error('Postern does not answer; trying again.');
      [fresh, isUnreachable] = [[], true];
    }
  }
}

export function addEvents(program: Command): void {
  const { description, filters } = readManifest().entities.find(({ name }) => name === 'event') as EntityInfo;
  const flags = flagsFor(filters, {
    outcome: { collect: outcome },
    since: { usage: '--since <time>', help: 'From then on: 15m, 2h, 7d, a date or a time', collect: since },
  });
  const group = program.command('events').description(asClause(description));
  addExamples(group, '', '--outcome failure --follow', '--flow flw_123');

  const list = group
    .command('list', { isDefault: true })
    .alias('ls')
    .description('list the newest events, oldest first; `list` may be left out')
    .option('-f, --follow', 'go on printing new events; with --json, one a line')
    .option('-n, --limit <number>', 'how many', limit, 50);
  addExamples(list, '--since 1h --outcome failure', '--flow flw_123', '--follow --json');
  const readFilters = addFlags(list, flags);
  group.addHelpText(
    'after',
    `\nOptions of list:\n${list.options.map((option) => `  ${option.flags.padEnd(22)} ${option.description}`).join('\n')}`,
  );
  list.action(async (options: { follow?: boolean; limit: number }) => {
    const request = connect(list);
    const [api, filter] = [management(request), await readFilters(request)];
    if (options.follow) {
      const print = list.optsWithGlobals().json
        ? (event: Event): void => printLines(JSON.stringify(event))
        : printEvent;
      return follow(api, filter, options.limit, print).catch(withFlagName(flags));
    }
    const answer = await newest(api, filter, options.limit).catch(withFlagName(flags));
    report(list, answer, () => {
      const hidden = answer.total_size - answer.events.length;
      if (hidden > 0) printLines(`${hidden} earlier events are left out; --limit shows more.`);
      if (!answer.events.length) printLines('No events.');
      answer.events.toReversed().forEach(printEvent);
    });
  });

  addExamples(group.command('show <id>').alias('get').description('show one event in full'), 'evt_123').action(
    async (id: string) => {
      const event = await management(connect(group)).events.get(id);
      report(group, { event }, () => printFields({ ...event }));
    },
  );
}
