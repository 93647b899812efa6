import type { Command } from 'commander';
import { collection, path } from '../../sdk/management.js';
import { type Api, connect, type Json, publicUrl } from './connect.js';
import { addFlags, DISABLED, type Flag, ID, list, namingFlag } from './flags.js';
import { type Columns, printFields, printLines, printTable, report } from './output.js';
import { confirm } from './prompts.js';
import { addExamples, UsageError } from './usage.js';

/** One kind of object, as a group of commands. */
export interface Noun {
  /** The API lists under this name, and it is the command's too. */
  plural: string;
  /** A shorter name for the command. */
  command?: string;
  singular: string;
  /** The member that the API answers one under, if not `singular`. */
  member?: string;
  summary: string;
  route: string;
  sampleId: string;
  /** For objects that go by more than their id. */
  resolveId?(given: string, api: Api, command: string): Promise<string>;
  columns: Columns;
  filters?: Flag[];
  /** What create and update take. */
  flags?: Flag[];
  /** Absent if the server makes these objects. */
  create?: {
    /** Those that can be given only here. */
    flags?: Flag[];
    examples: string[];
    makesOwnId?: true;
    /** For objects that are made under another. */
    locate?(fields: Json): [route: string, body: Json];
    /** Fills in what takes a prompt or a call. */
    prepare?(fields: Json, api: Api): Promise<Json>;
    /** A line to print after a new secret, which says where it is used. */
    usedAt?(item: Json, base: string): string;
  };
  /** An example's flags. Absent if they cannot be changed. */
  update?: string;
  /** What only update takes. */
  updateFlags?: Flag[];
  /** What is lost with one. */
  deleteWarning: string;
  /** Completes a patch from the object as it is. */
  preparePatch?(patch: Json, current: Json): Json;
  show?(item: Json, answer: Json): void;
  /** Operations of the form POST <route>/<id>:<verb>, with what they do and the lines to print afterwards. */
  verbs?: Record<string, [summary: string, done: (answer: Json) => string[]]>;
  addMore?(group: Command): void;
}

/** The object that a command was given. */
interface Target {
  api: Api;
  id: string;
  route: string;
  read(): Promise<Json>;
}

const itemOf = (noun: Noun, answer: Json): Json => answer[noun.member ?? noun.singular] as Json;

function reportOne(command: Command, noun: Noun, answer: Json, shown = answer): void {
  report(command, answer, () => (noun.show ?? printFields)(itemOf(noun, answer), shown));
}

/** Adds a command that takes one object's id. */
export function onOne(
  group: Command,
  noun: Noun,
  name: string,
  summary: string,
  act: (target: Target, command: Command) => Promise<void>,
  flags = '',
): Command {
  const command = addExamples(group.command(`${name} <id>`).description(summary), `${noun.sampleId} ${flags}`);
  return command.action(async (given: string) => {
    const api = connect(group);
    const id = (await noun.resolveId?.(given, api, name)) ?? given.trim();
    const route = noun.route + path`/${id}`;
    await act({ api, id, route, read: async () => itemOf(noun, await api('GET', route)) }, command);
  });
}

function addList(group: Command, { singular, plural, route, columns, filters = [] }: Noun): void {
  const command = addExamples(group.command('list').alias('ls').description(`list all ${plural}`), '', '--json');
  const readFilters = addFlags(command, filters);
  command.action(async () => {
    const api = connect(group);
    const query = await readFilters(api);
    const items: Json[] = [];
    for await (const item of collection<Json, Json, Json>(api, route, singular, plural).all(query)) items.push(item);
    const answer = { [plural]: items, next_page_token: '', total_size: items.length };
    report(group, answer, () => (items.length ? printTable(columns, items) : printLines(`No ${plural}.`)));
  });
}

function addCreate(group: Command, noun: Noun, create: NonNullable<Noun['create']>): void {
  const command = addExamples(group.command('create').description(`create one ${noun.singular}`), ...create.examples);
  const flags = [...(create.flags ?? []), ...(noun.flags ?? []), ...(create.makesOwnId ? [] : [ID])];
  const readFields = addFlags(command, flags, true);
  command.action(async () => {
    const api = connect(group);
    const given = await readFields(api);
    const fields = (await create.prepare?.(given, api)) ?? given;
    const [route, body] = create.locate?.(fields) ?? [noun.route, fields];
    const usedAt = body.plain_secret || group.optsWithGlobals().json ? undefined : create.usedAt;
    // Asked first, since nothing may fail between making a secret and showing it.
    const base = usedAt && (await publicUrl(api));
    const answer = await api('POST', route, body).catch(namingFlag(flags));
    // A secret that was typed unseen is not shown back.
    reportOne(group, noun, answer, body.plain_secret ? { ...answer, plain_secret: undefined } : answer);
    if (usedAt && base && answer.plain_secret) printLines(usedAt(itemOf(noun, answer), base));
  });
}

function addUpdate(group: Command, noun: Noun): void {
  const flags = [...(noun.flags ?? []), ...(noun.updateFlags ?? []), DISABLED];
  async function update({ api, route, read }: Target, command: Command): Promise<void> {
    const resets = ((command.opts().reset ?? []) as string[]).map((field) => field.replaceAll('-', '_'));
    const fields = await readFields(api);
    const both = resets.find((field) => Object.hasOwn(fields, field));
    if (both) throw new UsageError(`${both} cannot be both set and reset`);
    const given = { ...Object.fromEntries(resets.map((field) => [field, null])), ...fields };
    if (!Object.keys(given).length) throw new UsageError('nothing to change; --help lists the flags');
    const patch = noun.preparePatch ? noun.preparePatch(given, await read()) : given;
    reportOne(group, noun, await api('PATCH', route, patch).catch(namingFlag(flags)));
  }
  const command = onOne(
    group,
    noun,
    'update',
    `change one ${noun.singular}; a list replaces the old one`,
    update,
    noun.update,
  );
  const readFields = addFlags(command, flags);
  command.option('--reset <field>', 'put a field, named as in `show`, back to its default', list);

  for (const [verb, summary] of Object.entries({ disable: `shut one ${noun.singular} off`, enable: 'undo disable' })) {
    onOne(group, noun, verb, summary, async ({ api, id, route }) => {
      const answer = await api('PATCH', route, { disabled: verb === 'disable' });
      report(group, answer, () => printLines(`The ${noun.singular} ${id} is ${verb}d.`));
    });
  }
}

function addDelete(group: Command, noun: Noun): void {
  const { singular, deleteWarning } = noun;
  onOne(
    group,
    noun,
    'delete',
    `delete one ${singular}: ${deleteWarning}`,
    async ({ api, id, route, read }, command) => {
      if (!command.opts().yes && process.stdin.isTTY) {
        const { email, name, display_name, client_name } = await read();
        await confirm(
          `Delete the ${singular} "${email || name || display_name || client_name || id}"? Then ${deleteWarning}.`,
        );
      }
      report(group, await api('DELETE', route), () => printLines(`Deleted the ${singular} ${id}.`));
    },
  ).option('-y, --yes', 'do not ask first');
}

export function addNoun(program: Command, noun: Noun): void {
  const group = program.command(noun.command ?? noun.plural).description(noun.summary);
  if (noun.command) group.alias(noun.plural);
  addExamples(group, 'list', `show ${noun.sampleId}`);

  if (noun.create) addCreate(group, noun, noun.create);
  addList(group, noun);
  onOne(group, noun, 'show', `show one ${noun.singular}`, async ({ api, route }) =>
    reportOne(group, noun, await api('GET', route)),
  ).alias('get');
  if (noun.update) addUpdate(group, noun);
  for (const [verb, [summary, done]] of Object.entries(noun.verbs ?? {})) {
    onOne(group, noun, verb.replaceAll('_', '-'), summary, async ({ api, route }) => {
      const answer = await api('POST', `${route}:${verb}`);
      report(group, answer, () => printLines(...done(answer)));
    });
  }
  addDelete(group, noun);
  noun.addMore?.(group);
}
