import type { EventEmitter } from 'node:events';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { splitList } from '../../core/index.js';
import { duration } from '../../core/phrases.js';
import { type Control, type FieldInfo, flagNameOf } from '../../management/field-info.js';
import { readNamedFile } from '../../platform/files.js';
import { PosternError } from '../../sdk/errors.js';
import type { Api, Json } from './connect.js';
import { RESOLVERS } from './ids.js';
import { readSecret } from './prompts.js';

/** An option of a command, and the API field that it sets. */
export interface Flag {
  usage: string;
  field: string;
  help: string;
  /** Applies only to the create command. */
  required?: boolean;
  /** Makes the flag repeatable: merges each use of the flag into the value. */
  collect?(text: string, earlier: never): unknown;
  /** Turns the argument into the field's value, if that needs a file, a prompt or an API call. */
  resolve?(value: never, api: Api): unknown;
  /** For a switch, which also gets a --no- form: the field's value when it is on. */
  on?: boolean;
}

/** For `--flag a --flag b`, `--flag a,b` and `--flag "a b"`. */
export const list = (text: string, earlier: string[] = []): string[] => [...earlier, ...splitList(text)];

/** For values that may themselves hold a comma. */
export const repeated = (text: string, earlier: string[] = []): string[] => (text ? [...earlier, text] : earlier);

/** Splits at the first "=", so that the value may hold more. */
export function pair(text: string, form: string): [key: string, value: string] {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError(`Write it as ${form}.`);
  return [text.slice(0, at).trim(), text.slice(at + 1)];
}

/** For `--flag a=1 --flag b=2`, as an object. */
export function keyed(form: string): (text: string, earlier?: Json) => Json {
  return (text, earlier = {}) => {
    const [key, value] = pair(text, form);
    if (Object.hasOwn(earlier, key)) throw new InvalidArgumentError(`${key} is given more than once.`);
    return { ...earlier, [key]: value };
  };
}

/** For `--flag editor=read,write --flag viewer=read`. */
export function scopesBy(
  label: string,
): (text: string, earlier?: Record<string, string[]>) => Record<string, string[]> {
  return (text, earlier = {}) => {
    // Split at the last "=", because an LDAP group contains more: CN=Staff,DC=example=todo:read
    const at = text.lastIndexOf('=');
    const [key, scopes] = at > 0 ? [text.slice(0, at).trim(), text.slice(at + 1)] : pair(text, `${label}=scope,scope`);
    return { ...earlier, [key]: [...(Object.hasOwn(earlier, key) ? (earlier[key] ?? []) : []), ...splitList(scopes)] };
  };
}

export const ROLE_SCOPES: Partial<Flag> = { usage: '--role-scopes <role=scopes>', collect: scopesBy('role') };

const OTHER_NAMES: Partial<Record<string, string>> = {
  organization: 'By id or external id',
  resource: 'By id, URL or slug',
  user: 'By id, email or sub',
};

/** What a flag's value is called, and how its uses are collected. */
const CONTROLS: Partial<Record<Control, [value: string | undefined, collect?: Flag['collect']]>> = {
  url: ['url'],
  document: ['file'],
  duration: ['seconds'],
  words: [undefined, list],
  lines: [undefined, repeated],
  urls: ['url', repeated],
  map: ['key=value', keyed('key=value')],
  listMap: ['key=values', scopesBy('key')],
};

/** Turns another name of an object, such as a resource's URL, into its id. A list flag has several. */
function resolverOf({ references = '' }: FieldInfo): Flag['resolve'] {
  const resolve = RESOLVERS[references];
  return (
    resolve &&
    ((given: string | string[], api: Api) =>
      Array.isArray(given) ? Promise.all(given.map((each) => resolve(each, api))) : resolve(given, api))
  );
}

function flagFor(info: FieldInfo): Flag {
  const { name: field, label, control, choices, references } = info;
  const name = flagNameOf(info);
  const [value = name.split('-').at(-1), collect] = CONTROLS[control] ?? [];
  const takesNoValue = control === 'toggle' || name.endsWith('-stdin');
  const defaultValue = info.isInverted ? !info.default : info.default;
  const shownDefault =
    control === 'duration' ? duration(Number(defaultValue)) : defaultValue === true ? 'on' : defaultValue;
  const help = [
    [info.onlyFor?.join(', ') ?? field.split('.').at(-2), label].filter(Boolean).join(': '),
    info.help?.replace(/\.$/, ''),
    OTHER_NAMES[references ?? ''],
    choices && control !== 'toggle' && `One of ${Object.keys(choices).join(', ')}`,
    name.endsWith('-stdin') ? 'From a prompt or standard input' : collect && 'Repeatable',
    defaultValue && typeof defaultValue !== 'object' && `Default: ${shownDefault}`,
  ];
  return {
    usage: takesNoValue ? name : `${name} <${references ? 'id' : value}>`,
    field,
    help: help.filter(Boolean).join('. '),
    required: info.isRequired,
    collect: takesNoValue ? undefined : collect,
    resolve: control === 'secret' ? () => readSecret(label) : control === 'document' ? readNamedFile : resolverOf(info),
    on: control === 'toggle' ? !info.isInverted : undefined,
  };
}

/** `changes` overrides the generated flags, and is keyed by field name. */
export function flagsFor(fields: FieldInfo[], changes: Record<string, Partial<Flag>> = {}): Flag[] {
  return fields.filter(({ flag }) => flag !== false).map((info) => ({ ...flagFor(info), ...changes[info.name] }));
}

/** Adds flags to a command, and returns the function that reads them as API fields. */
export function addFlags(command: Command, flags: Flag[], mayRequire = false): (api?: Api) => Promise<Json> {
  const options = flags.map((flag) => {
    const isRequired = mayRequire && flag.required === true;
    const option = new Option(flag.usage, flag.help + (isRequired ? ' (required)' : '')).makeOptionMandatory(
      isRequired,
    );
    if (flag.collect) option.argParser(flag.collect as (text: string, earlier: unknown) => unknown);
    command.addOption(option);
    if (flag.on !== undefined) command.option(flag.usage.replace('--', '--no-'), `the opposite of ${flag.usage}`);
    return { flag, key: option.attributeName() };
  });
  return async (api) => {
    const fields: Json = {};
    for (const { flag, key } of options) {
      const value = command.getOptionValue(key);
      if (value === undefined) continue;
      if (flag.resolve && api) fields[flag.field] = await flag.resolve(value as never, api);
      else fields[flag.field] = flag.on === undefined ? value : value === flag.on;
    }
    return fields;
  };
}

/** A `catch` handler that adds the flag of the invalid field to the error message. */
export function withFlagName(flags: Flag[]): (error: Error) => never {
  return (error) => {
    const path = error instanceof PosternError ? error.issues[0]?.path.join('.') : undefined;
    const flag = flags.find(({ field }) => `${path}.`.startsWith(`${field}.`));
    const named = flag?.usage.replace(' <seconds>', ', in seconds').replace(/ <.*/, '');
    throw named ? new Error(`${error.message} (${named})`, { cause: error }) : error;
  };
}

/** The error message if another use of an option would discard the earlier value. */
function conflictOf(option: Option, earlier: unknown): string | undefined {
  // A list flag collects its values in an array or an object.
  if (typeof earlier === 'object') return undefined;
  if (option.required || option.optional) return `${option.long} takes one value, and was given more than once`;
  const name = option.name().replace(/^no-/, '');
  return earlier === option.negate ? `--${name} and --no-${name} cannot both be given` : undefined;
}

/** Commander keeps the last value of a repeated flag. This makes it a usage error, also in all subcommands. */
export function refuseRepeatedFlags(command: Command): void {
  for (const option of command.options) {
    const key = option.attributeName();
    // It must run before Commander's own listener, which replaces the value.
    (command as Command & EventEmitter).prependListener(`option:${option.name()}`, () => {
      const conflict = command.getOptionValueSource(key) === 'cli' && conflictOf(option, command.getOptionValue(key));
      if (conflict) command.error(`error: ${conflict}`);
    });
  }
  command.commands.forEach(refuseRepeatedFlags);
}
