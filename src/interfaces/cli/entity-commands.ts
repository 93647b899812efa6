import type { Command } from 'commander';
import { withQuery } from '../../core/urls.js';
import type { Problem } from '../../management/entity.js';
import type { EntityInfo } from '../../management/manifest.js';
import { collection, path } from '../../sdk/management.js';
import { sendChange, sendDelete, withDryRun } from './changes.js';
import { type Api, connect, type Json, publicUrl } from './connect.js';
import { addFlags, type Flag, flagsFor, list, withFlagName } from './flags.js';
import { resolveId } from './ids.js';
import { type Columns, printFields, printLines, printTable, report } from './output.js';
import { addExamples, ReportedFailure, UsageError } from './usage.js';

/** Changes the generated commands of one object type. A plain object needs no customization. */
export interface Customization {
  /** A shorter name for the command. */
  command?: string;
  /** Help text that says what else an <id> may be. */
  idNote?: string;
  sampleId?: string;
  /** The delete command accepts only an exact id. */
  deletesById?: true;
  /** Columns that replace, or are added to, the columns of the definition. */
  columns?: Columns;
  /** Changes to the flags that the definition gives, by field. */
  flags?: Record<string, Partial<Flag>>;
  /** Flags of create and update that set no field themselves. */
  moreFlags?: Flag[];
  /** Flags of update that set no field themselves. */
  updateFlags?: Flag[];
  /** The filters that `list` offers, if not all. */
  filters?: string[];
  createExamples?: string[];
  updateExample?: string;
  /** For objects that are created at another route. */
  createRequest?(fields: Json): [route: string, body: Json];
  /** Fills in the fields that need a prompt or an API call. */
  prepare?(fields: Json, api: Api, isDryRun: boolean): Promise<Json>;
  /** A line to print after a new secret, which says where it is used. */
  envLine?(item: Json, base: string): string;
  /** Completes a patch with values from the current object. */
  preparePatch?(patch: Json, current: Json): Json;
  show?(item: Json, answer: Json): void;
  /** What to print after an action, by its verb. */
  done?: Record<string, (answer: Json) => string[]>;
  /** Whether an action that the API has accepted must still fail the command. */
  hasFailed?(answer: Json): boolean;
  /** The flags in an action's example, by its verb. */
  actionExamples?: Record<string, string>;
  /** The verbs of the actions that take --reset. */
  resettable?: string[];
  addMore?(group: EntityCommands): void;
}

/** The object that a command was given. */
interface Target {
  api: Api;
  id: string;
  route: string;
  read(): Promise<Json>;
}

/** Turns keys such as `gateway.slug` into nested objects. */
function nested(fields: Json): Json {
  const body: Json = {};
  for (const [name, value] of Object.entries(fields)) {
    const [key = name, member] = name.split('.');
    body[key] = member ? { ...(body[key] as Json), [member]: value } : value;
  }
  return body;
}

/** Adds a null for each field that --reset names. */
function withResets(command: Command, fields: Json): Json {
  const resets = ((command.opts().reset ?? []) as string[]).map((field) => field.replaceAll('-', '_'));
  const both = resets.find((field) => Object.keys(fields).some((name) => `${name}.`.startsWith(`${field}.`)));
  if (both) throw new UsageError(`${both} cannot be both set and reset`);
  return { ...Object.fromEntries(resets.map((field) => [field, null])), ...fields };
}

function statusOf({ disabled, problems = [] }: Json): string {
  const summaries = (problems as Problem[]).map(({ summary }) => asClause(summary));
  return disabled ? 'disabled' : summaries.join(', ') || 'enabled';
}

/** The group of commands for one type of object, such as `postern resources`. */
export class EntityCommands {
  readonly group: Command;
  readonly #sampleId: string;

  constructor(
    program: Command,
    readonly entity: EntityInfo,
    readonly custom: Customization = {},
  ) {
    const { name, plural, verbs, actions } = entity;
    this.#sampleId = custom.sampleId ?? `${entity.idPrefix}_123`;
    this.group = program
      .command(custom.command ?? plural.replaceAll('_', '-'))
      .description([asClause(entity.description), custom.idNote].filter(Boolean).join('; '));
    if (custom.command) this.group.alias(plural);
    if (entity.parent)
      this.group.requiredOption(`${entity.parent.flag} <id>`, `the ${entity.parent.name} that they belong to`);
    this.#addExamples(this.group, 'list', `show ${this.#sampleId}`);

    if (verbs.includes('create') || custom.createRequest) this.#addCreate();
    this.#addList();
    this.addById('show', `show one ${name}`, async ({ api, route }) => {
      const answer = await api('GET', withQuery(route, this.#problemsQuery()));
      const { problems = [], ...item } = answer[entity.member] as Json;
      const warnings = (problems as Problem[]).map(({ message }) => message);
      this.#show({ ...answer, [entity.member]: item, ...(warnings.length > 0 && { warnings }) });
    }).alias('get');
    if (verbs.includes('update')) this.#addUpdate();
    for (const { verb, summary, fields } of actions) {
      const flags = flagsFor(fields);
      const act = async ({ api, route }: Target, own: Command): Promise<void> => {
        const body = withResets(own, await readFields(api));
        const answer = await api('POST', `${route}:${verb}`, body).catch(withFlagName(flags));
        report(this.group, answer, custom.done?.[verb]?.(answer) ?? ['Done.']);
        if (custom.hasFailed?.(answer)) throw new ReportedFailure();
      };
      const command = this.addById(verb.replaceAll('_', '-'), asClause(summary), act, custom.actionExamples?.[verb]);
      const readFields = addFlags(command, flags, true);
      if (custom.resettable?.includes(verb))
        command.option('--reset <field>', 'remove a field, named as in the API', list);
    }
    if (verbs.includes('delete')) this.#addDelete();
    custom.addMore?.(this);
  }

  /** Adds a command that takes one object's id. */
  addById(
    name: string,
    summary: string,
    act: (target: Target, command: Command) => Promise<void>,
    flags = '',
  ): Command {
    const command = this.#addExamples(
      this.group.command(`${name} <id>`).description(summary),
      `${this.#sampleId} ${flags}`,
    );
    return command.action(async (given: string) => {
      const api = connect(command);
      const id =
        name === 'delete' && this.custom.deletesById ? given.trim() : await resolveId(this.entity.name, given, api);
      const route = (await this.#route(api)) + path`/${id}`;
      await act({ api, id, route, read: async () => (await api('GET', route))[this.entity.member] as Json }, command);
    });
  }

  /** An example of a child object's command also names the parent. */
  #addExamples(command: Command, ...examples: string[]): Command {
    const { parent } = this.entity;
    return addExamples(command, ...examples.map((each) => (parent ? `${each} ${parent.flag} ID`.trim() : each)));
  }

  async #route(api: Api): Promise<string> {
    const { parent, path: own } = this.entity;
    if (!parent) return own;
    return parent.path + path`/${await resolveId(parent.name, Object.values(this.group.opts())[0], api)}` + own;
  }

  /** With --json, the output is the API's usual answer. */
  #problemsQuery(): Record<string, string> {
    const hasProblems = this.entity.filters.some(({ name }) => name === 'with_problems');
    return hasProblems && !this.group.optsWithGlobals().json ? { with_problems: 'true' } : {};
  }

  #show(answer: Json, shown = answer): void {
    report(this.group, answer, () => (this.custom.show ?? printFields)(answer[this.entity.member] as Json, shown));
  }

  #addList(): void {
    const { name, plural, filters, fields } = this.entity;
    const listed = Object.entries(this.entity.columns).map(([heading, member]) => [
      heading.toUpperCase(),
      (item: Json) => item[member],
    ]);
    const hasSwitch = fields.some((field) => field.name === 'disabled');
    const columns: Columns = {
      ID: (item: Json) => item.id,
      ...Object.fromEntries(listed),
      ...this.custom.columns,
      ...(hasSwitch && { STATUS: statusOf }),
    };
    const command = this.#addExamples(
      this.group.command('list').alias('ls').description(`list all ${plural}`),
      '',
      '--json',
    );
    const flags = flagsFor(filters.filter((filter) => this.custom.filters?.includes(filter.name) ?? true));
    const readFilters = addFlags(command, flags);
    command.action(async () => {
      const api = connect(command);
      const items = await listAll(api, await this.#route(api), name, plural, {
        ...(await readFilters(api)),
        ...this.#problemsQuery(),
      }).catch(withFlagName(flags));
      reportList(command, plural, columns, items);
    });
  }

  #addCreate(): void {
    const { entity, custom } = this;
    const command = addExamples(
      this.group.command('create').description(`create one ${entity.name}`),
      ...(custom.createExamples ?? ['--help']),
    );
    const flags = [...flagsFor(entity.createFields, custom.flags), ...(custom.moreFlags ?? [])];
    const readFields = addFlags(command, flags, true);
    withDryRun(command).action(async () => {
      const api = connect(command);
      const given = nested(await readFields(api));
      const fields = (await custom.prepare?.(given, api, command.opts().dryRun === true)) ?? given;
      const [route, body] = custom.createRequest?.(fields) ?? [await this.#route(api), fields];
      const envLine = body.plain_secret || command.optsWithGlobals().json ? undefined : custom.envLine;
      // Fetched first, because nothing may fail between creating a secret and printing it.
      const base = envLine && (await publicUrl(api));
      const answer = await sendChange(command, api, { method: 'POST', route, body }).catch(withFlagName(flags));
      if (!answer) return;
      // A secret that the user entered at a hidden prompt is not printed.
      this.#show(answer, body.plain_secret ? { ...answer, plain_secret: undefined } : answer);
      if (envLine && base && answer.plain_secret) printLines(envLine(answer[entity.member] as Json, base));
    });
  }

  #addUpdate(): void {
    const { entity, custom } = this;
    const flags = [
      ...flagsFor(entity.fields, custom.flags),
      ...(custom.moreFlags ?? []),
      ...(custom.updateFlags ?? []),
    ];
    const update = async ({ api, route, read }: Target, command: Command): Promise<void> => {
      const given = nested(withResets(command, await readFields(api)));
      if (!Object.keys(given).length) throw new UsageError('nothing to change; --help lists the flags');
      const patch = custom.preparePatch ? custom.preparePatch(given, await read()) : given;
      const answer = await sendChange(command, api, { method: 'PATCH', route, body: patch }).catch(withFlagName(flags));
      if (answer) this.#show(answer);
    };
    const command = this.addById(
      'update',
      `change one ${entity.name}; a list replaces the old one`,
      update,
      custom.updateExample ?? '--help',
    );
    const readFields = addFlags(command, flags);
    withDryRun(command).option('--reset <field>', 'put a field, named as in `show`, back to its default', list);

    if (!flags.some(({ field }) => field === 'disabled')) return;
    for (const [verb, summary] of Object.entries({ disable: `shut one ${entity.name} off`, enable: 'undo disable' })) {
      const act = async ({ api, id, route }: Target, own: Command): Promise<void> => {
        const answer = await sendChange(own, api, { method: 'PATCH', route, body: { disabled: verb === 'disable' } });
        if (answer) report(own, answer, [`The ${entity.name} ${id} is ${verb}d.`]);
      };
      withDryRun(this.addById(verb, summary, act));
    }
  }

  #addDelete(): void {
    const { name: type, deleteEffect = 'it is gone for good' } = this.entity;
    const act = async ({ api, id, route, read }: Target, command: Command): Promise<void> => {
      const answer = await sendDelete(command, api, route, async () => {
        const { email, name, display_name, client_name } = await read();
        return `Delete the ${type} "${email || name || display_name || client_name || id}"? Then ${deleteEffect}.`;
      });
      if (answer) report(command, answer, [`Deleted the ${type} ${id}.`]);
    };
    withDryRun(this.addById('delete', `delete one ${type}: ${deleteEffect}`, act)).option(
      '-y, --yes',
      'do not ask first',
    );
  }
}

/** Help texts begin in lower case, and have no full stop. */
export const asClause = (sentence: string): string =>
  sentence.replace(/^\w/, (letter) => letter.toLowerCase()).replace(/\.$/, '');

export async function listAll(
  api: Api,
  route: string,
  name: string,
  plural: string,
  query: Json = {},
): Promise<Json[]> {
  const items: Json[] = [];
  for await (const item of collection<Json, Json, Json>(api, route, name, plural).all(query)) items.push(item);
  return items;
}

export function reportList(command: Command, plural: string, columns: Columns, items: Json[]): void {
  const answer = { [plural]: items, next_page_token: '', total_size: items.length };
  report(command, answer, () => (items.length ? printTable(columns, items) : printLines(`No ${plural}.`)));
}
