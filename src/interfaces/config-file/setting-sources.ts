import { ConfigFile } from './file.js';
import { flagOf, type SettingName } from './setting-names.js';

export type Values = Partial<Record<string, string>>;

export interface Found {
  text: string;
  /** The flag, variable or line of the file that set the value. */
  source: string;
}

/** `docker run --env-file` passes on the quotes that a shell would have taken off. */
export function unquoted(value: string | undefined): string | undefined {
  return value?.trim().replace(/^(["'])(.*)\1$/s, '$2');
}

/** A flag overrides the environment, which overrides the configuration file. An empty value counts as unset. */
export function settingSources(
  env: Values,
  flags: Values,
): { configFile: ConfigFile | undefined; find(name: SettingName): Found | undefined } {
  function given(name: string): Found | undefined {
    const flag = flags[name]?.trim();
    const text = flag ?? unquoted(env[`POSTERN_${name}`]);
    return text ? { text, source: flag ? flagOf(name) : `POSTERN_${name}` } : undefined;
  }
  const path = given('CONFIG')?.text;
  const configFile = path ? new ConfigFile(path, env) : undefined;
  return { configFile, find: (name) => given(name) ?? configFile?.setting(name) };
}
