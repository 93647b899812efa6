import { createInterface } from 'node:readline/promises';
import type { Command } from 'commander';
import { printable } from '../http/text.js';
import { path } from '../sdk/postern.js';
import { type Api, connect, type Json } from './connect.js';
import { addFlags, DISABLED, type Flag, ID, list } from './flags.js';
import { type Columns, printFields, printJson, printLines, printTable } from './output.js';
import { examples, UsageError } from './usage.js';

/** One kind of object, as a group of commands. */
export interface Noun {
  /** The command. The API lists under this name too. */
  plural: string;
  singular: string;
  /** The member that the API answers one under, if not `singular`. */
  member?: string;
  summary: string;
  route: string;
  sampleId: string;
  columns: Columns;
  filters?: Flag[];
  /** What create and update take. */
  flags?: Flag[];
  /** Flags that can be given only on create, and examples of it. Absent if the server makes these objects. */
  create?: { flags?: Flag[]; examples: string[] };
  /** An example's flags. Absent if they cannot be changed. */
  update?: string;
  /** What is lost with one. */
  deleteWarning: string;
  /** Completes a patch from the object as it is. */
  preparePatch?(patch: Json, current: Json): Json;
  show?(item: Json, answer: Json): void;
  /** Operations of the form POST <route>/<id>:<verb>, with what they do and what to say afterwards. */
  verbs?: Record<string, [summary: string, done: string]>;
}

async function listAll(api: Api, { route, plural }: Noun, filters: Json): Promise<Json> {
  const items: unknown[] = [];
  let token = '';
  do {
    const page = await api(
      'GET',
      `${route}?${new URLSearchParams({ ...filters, page_size: '100', page_token: token })}`,
    );
    items.push(...(page[plural] as unknown[]));
    token = String(page.next_page_token);
  } while (token);
  return { [plural]: items, next_page_token: '', total_size: items.length };
}

/** The API's message begins with the field. This adds the flag that sets it. */
function namingFlag(flags: Flag[]): (error: Error) => never {
  return (error) => {
    const flag = flags.find(({ field }) => field === /^\w+/.exec(error.message)?.[0]);
    throw flag ? new Error(`${error.message} (${flag.usage.split(' ')[0]})`, { cause: error }) : error;
  };
}

async function confirm(question: string): Promise<void> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const reply = await Promise.race([
    terminal.question(`${printable(question)} [y/N] `).catch(() => ''),
    new Promise<string>((resolve) => terminal.once('close', () => resolve(''))),
  ]);
  terminal.close();
  if (!/^y(es)?$/i.test(reply.trim())) throw new Error('nothing was deleted');
}

export function addNoun(program: Command, noun: Noun): void {
  const { plural, singular, route, sampleId, member = singular } = noun;
  const group = program.command(plural).description(noun.summary);
  group.addHelpText('after', examples(`${plural} list`, `${plural} show ${sampleId}`));

  const one = (id: string): string => route + path`/${id}`;
  const command = (usage: string, summary: string, ...samples: string[]): Command =>
    group
      .command(usage)
      .description(summary)
      .addHelpText('after', examples(...samples.map((sample) => `${plural} ${usage.split(' ')[0]} ${sample}`.trim())));
  const report = (answer: Json, forPeople: () => void): void => (program.opts().json ? printJson(answer) : forPeople());
  const reportOne = (answer: Json): void =>
    report(answer, () => (noun.show ?? printFields)(answer[member] as Json, answer));

  const lister = command('list', `list all ${plural}`, '', '--json').alias('ls');
  const readFilters = addFlags(lister, noun.filters ?? []);
  lister.action(async () => {
    const answer = await listAll(connect(lister), noun, readFilters());
    const items = answer[plural] as Json[];
    report(answer, () => (items.length ? printTable(noun.columns, items) : printLines(`No ${plural}.`)));
  });

  command('show <id>', `show one ${singular}`, sampleId)
    .alias('get')
    .action(async (id: string) => reportOne(await connect(group)('GET', one(id))));

  if (noun.create) {
    const creator = command('create', `create a ${singular}`, ...noun.create.examples);
    const flags = [...(noun.flags ?? []), ...(noun.create.flags ?? []), ID];
    const readBody = addFlags(creator, flags, true);
    creator.action(async () => reportOne(await connect(creator)('POST', route, readBody()).catch(namingFlag(flags))));
  }

  if (noun.update) {
    const updater = command(
      'update <id>',
      `change a ${singular}; a list replaces the old one`,
      `${sampleId} ${noun.update}`,
    );
    const readPatch = addFlags(updater, [...(noun.flags ?? []), DISABLED]);
    updater.option('--reset <field>', 'put a field, named as in `show`, back to its default', list);
    updater.action(async (id: string, { reset = [] }: { reset?: string[] }) => {
      let patch = { ...Object.fromEntries(reset.map((field) => [field.replaceAll('-', '_'), null])), ...readPatch() };
      if (!Object.keys(patch).length) throw new UsageError('nothing to change; --help lists the flags');
      const api = connect(updater);
      if (noun.preparePatch) patch = noun.preparePatch(patch, (await api('GET', one(id)))[member] as Json);
      reportOne(await api('PATCH', one(id), patch).catch(namingFlag(noun.flags ?? [])));
    });
    for (const [verb, summary] of Object.entries({ disable: `shut a ${singular} off`, enable: 'undo disable' })) {
      command(`${verb} <id>`, summary, sampleId).action(async (id: string) => {
        const answer = await connect(group)('PATCH', one(id), { disabled: verb === 'disable' });
        report(answer, () => printLines(`The ${singular} ${id.trim()} is ${verb}d.`));
      });
    }
  }

  for (const [verb, [summary, done]] of Object.entries(noun.verbs ?? {})) {
    command(`${verb} <id>`, summary, sampleId).action(async (id: string) => {
      report(await connect(group)('POST', `${one(id)}:${verb}`), () => printLines(done));
    });
  }

  command('delete <id>', `delete a ${singular}: ${noun.deleteWarning}`, sampleId, `${sampleId} --yes`)
    .option('-y, --yes', 'do not ask first')
    .action(async (id: string, { yes }: { yes?: boolean }) => {
      const api = connect(group);
      if (!yes && process.stdin.isTTY) {
        const { name, email, client_name } = (await api('GET', one(id)))[member] as Json;
        await confirm(`Delete the ${singular} "${email ?? name ?? client_name}"? Then ${noun.deleteWarning}.`);
      }
      report(await api('DELETE', one(id)), () => printLines(`Deleted the ${singular} ${id.trim()}.`));
    });
}
