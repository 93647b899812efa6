import { dirname, resolve } from 'node:path';
import { excerpt, type Path, POLICY, unknownKey } from '../../core/index.js';
import { readManifest } from '../../management/manifest.js';
import { FileError, type FileIssue } from './errors.js';
import { SETTING_NAMES, type SettingName } from './setting-names.js';
import { readText } from './text.js';
import { parseTree, type Tree } from './tree.js';
import { Variables } from './variables.js';

const topKeys = (): string[] => ['settings', ...readManifest().sections, POLICY];
const SETTING_KEYS = SETTING_NAMES.map((name) => name.toLowerCase());
const PATH_SETTINGS: SettingName[] = ['DATA_DIR', 'TLS_CERT', 'TLS_KEY'];

const SECRET_KEY = /^(plain_secret|(bootstrap_)?client_secret|upstream_headers)$/;
/** Other programs' syntax for variables. Taken literally, such text would be a secret that every reader knows. */
const FOREIGN_REFERENCE = /(^|\s)(\$(env:)?[A-Za-z_]\w*|\$\(.*\)|%\w+%|\{\{.*\}\})\s*$/;

function unknownKeys(members: Map<string, Tree>, known: string[], prefix = ''): FileIssue[] {
  return [...members].flatMap(([key, { line }]) => {
    if (known.includes(key)) return [];
    const isSetting = !prefix && SETTING_KEYS.includes(key);
    const advice = isSetting ? 'belongs under settings' : unknownKey(key.replace(/^POSTERN_/, ''), known);
    return { line, message: `${prefix}${excerpt(key)} ${advice}` };
  });
}

function sectionsOf(path: string, { line, value }: Tree): Map<string, Tree> {
  if (value === null) throw new FileError(path, [{ message: 'the file is empty' }]);
  if (!(value instanceof Map))
    throw new FileError(path, [{ line, message: `the file must be an object with some of ${topKeys().join(', ')}` }]);
  // As `postern export --json` prints it.
  const inner = value.size === 1 && value.get('config')?.value;
  // Keys that begin with x- exist only to hold YAML anchors.
  return new Map([...(inner instanceof Map ? inner : value)].filter(([key]) => !key.startsWith('x-')));
}

/** A YAML or JSON file of settings and objects. A `${NAME}` need be set only once its value is asked for. */
export class ConfigFile {
  readonly name: string;
  readonly #sections: Map<string, Tree>;
  readonly #settings: Map<string, Tree>;
  readonly #variables: Variables;

  constructor(path: string, env: Partial<Record<string, string>>, envFile?: string) {
    this.name = path;
    this.#sections = sectionsOf(path, parseTree(path, readText(path)));
    this.#variables = new Variables(env, path, envFile);
    const settings = this.#sections.get('settings');
    this.#settings = settings?.value instanceof Map ? settings.value : new Map();
    const isMisshapen = settings && settings.value !== null && !(settings.value instanceof Map);
    this.#refuse([
      ...unknownKeys(this.#sections, topKeys()),
      ...unknownKeys(this.#settings, SETTING_KEYS, 'settings.'),
      ...(isMisshapen ? [{ line: settings.line, message: 'settings must be an object' }] : []),
    ]);
  }

  get hasSettings(): boolean {
    return this.#settings.size > 0;
  }

  /** A setting in the form that an environment variable would have. A path is relative to this file. */
  setting(name: SettingName): { text: string; source: string } | undefined {
    const key = name.toLowerCase();
    const tree = this.#settings.get(key);
    if (!tree) return undefined;
    const values = [this.#resolve(tree, SECRET_KEY.test(key)) ?? []].flat();
    if (values.some((value) => typeof value !== 'string'))
      this.#refuse([{ line: tree.line, message: `settings.${key} must be a value or a list of values` }]);
    const text = values.join(',').trim();
    if (!text) return undefined;
    const source = `${this.name}:${tree.line}: settings.${key}`;
    return { text: PATH_SETTINGS.includes(name) ? resolve(dirname(this.name), text) : text, source };
  }

  /** What `POST /config:apply` takes as `config`. */
  objects(): Record<string, unknown> {
    const value = new Map([...this.#sections].filter(([key]) => key !== 'settings'));
    return this.#resolve({ line: 1, value, size: 0 }) as Record<string, unknown>;
  }

  /** Adds line numbers to the API's error for `objects`. The message has one line per issue, and may have one more. */
  errorWithLines(message: string, issues: { path: Path }[]): FileError {
    const lines = message
      .split('\n')
      .map((text, index) => ({ line: this.#lineOf(issues[index]?.path), message: text }));
    return new FileError(this.name, lines);
  }

  /** The line of the deepest part of the path that is in the file. */
  #lineOf(path: Path = []): number | undefined {
    let [line, value]: [number | undefined, Tree['value']] = [undefined, this.#sections];
    for (const step of path) {
      if (!value || typeof value === 'string') break;
      // Custom claims are named by their position, also where they were written as an object.
      const next: Tree | undefined =
        typeof step === 'string' && value instanceof Map ? value.get(step) : [...value.values()][Number(step)];
      if (!next) break;
      ({ line, value } = next);
    }
    return line;
  }

  #resolve(tree: Tree, isSecret = false): unknown {
    const issues: FileIssue[] = [];
    const plain = ({ line, value }: Tree, inSecret: boolean): unknown => {
      if (value instanceof Map)
        return Object.fromEntries(
          [...value].map(([key, member]) => [key, plain(member, inSecret || SECRET_KEY.test(key))]),
        );
      if (Array.isArray(value)) return value.map((member) => plain(member, inSecret));
      if (inSecret && FOREIGN_REFERENCE.test(value ?? ''))
        issues.push({ line, message: `this secret looks like a variable, and would be taken as text; write \${NAME}` });
      return value && this.#variables.fill(value, (message) => issues.push({ line, message }));
    };
    const resolved = plain(tree, isSecret);
    this.#refuse(issues);
    return resolved;
  }

  #refuse(issues: FileIssue[]): void {
    if (issues.length) throw new FileError(this.name, issues);
  }
}
