import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type Definition, readEnvFile } from './env-file.js';

const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^{}]*))?\})?/g;

/** Escapes text so that `Variables` returns it unchanged. */
export const escaped = (text: string): string => text.replaceAll('${', () => '$${');

/** Resolves `${NAME}` from the environment, or else from a .env file. */
export class Variables {
  readonly #env: Partial<Record<string, string>>;
  readonly #paths: string[];
  #files: Map<string, Definition>[] | undefined;

  constructor(env: Partial<Record<string, string>>, configPath: string, envFile?: string) {
    this.#env = env;
    // A Python project's .env may be a folder.
    const nearby = [...new Set([join(dirname(configPath), '.env'), '.env'])].filter((path) =>
      statSync(path, { throwIfNoEntry: false })?.isFile(),
    );
    this.#paths = envFile ? [envFile] : nearby;
    if (envFile) this.#files = [readEnvFile(envFile)];
  }

  /** An error message never quotes the text, which may be a secret. */
  fill(text: string, onError: (message: string) => void): string {
    return text.replace(REFERENCE, (written, name?: string, fallback?: string) => {
      if (written === '$${') return '${';
      const found = name ? this.#find(name) : undefined;
      const value = (found && 'value' in found && found.value) || fallback;
      if (!name) onError(`a reference is written \${NAME} or \${NAME:-default}; for a plain \${, write $\${`);
      else if (found && 'error' in found) onError(`the variable ${name} cannot be read: ${found.error}`);
      else if (value === undefined && found) onError(`the variable ${name} is empty`);
      else if (value === undefined)
        onError(
          `the variable ${name} is not set, in the environment or in ${this.#paths.join(' or ') || 'a .env file'}`,
        );
      return value ?? '';
    });
  }

  #find(name: string): Definition | undefined {
    const value = Object.hasOwn(this.#env, name) ? this.#env[name] : undefined;
    if (value) return { value };
    this.#files ??= this.#paths.map(readEnvFile);
    return this.#files.find((file) => file.has(name))?.get(name) ?? (value === '' ? { value } : undefined);
  }
}
