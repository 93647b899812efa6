import { resolve } from 'node:path';
import type { Command } from 'commander';
import { PosternError } from '../../sdk/errors.js';
import { Postern } from '../../sdk/postern.js';
import { DEFAULT_DATA_DIR, type SettingName } from '../config-file/setting-names.js';
import { settingSources, unquoted } from '../config-file/setting-sources.js';
import { credentialsPath, readCredentials } from './credentials-file.js';

export type Json = Record<string, unknown>;
export type Api = <Answer = Json>(method: string, route: string, body?: object) => Promise<Answer>;

interface Target {
  url: string;
  clientId: string;
  clientSecret: string;
  /** Where the credential came from. */
  source: string;
}

const { env } = process;
/** A large configuration, or a delete that takes many rows with it, needs longer than the SDK waits. */
const TIMEOUT = 290_000;

type Setting = (name: SettingName) => string | undefined;

/** Reads the server's own settings, so that a command finds the server through the same environment and file. */
function settingsOf(command: Command): Setting {
  const { find } = settingSources(env, { DATA_DIR: command.optsWithGlobals().dataDir || undefined });
  return (name) => find(name)?.text;
}

function urlOf(setting: Setting): string {
  return unquoted(env.POSTERN_API_URL) || setting('URL') || `http://127.0.0.1:${setting('PORT') ?? 4000}`;
}

/** For a command that needs no management credential. */
export function findServer(command: Command): string {
  const setting = settingsOf(command);
  const isNamed = (env.POSTERN_API_URL || env.POSTERN_URL) && !command.optsWithGlobals().dataDir;
  return (!isNamed && readCredentials(setting('DATA_DIR') ?? DEFAULT_DATA_DIR)?.POSTERN_API_URL) || urlOf(setting);
}

export const rootCause = (error: Error): Error => (error.cause instanceof Error ? rootCause(error.cause) : error);

export function explainUnreachable(cause: unknown): never {
  if (!(cause instanceof PosternError && cause.reason === 'unreachable')) throw cause;
  const isUntrusted = /SELF_SIGNED|UNABLE_TO_(GET|VERIFY)/.test((rootCause(cause) as NodeJS.ErrnoException).code ?? '');
  const advice = isUntrusted ? 'to trust its certificate, name it in NODE_EXTRA_CA_CERTS' : 'is the server running?';
  throw new Error(`${cause.message}; ${advice}`, { cause });
}

/** A `catch` handler that turns "not found" into undefined. */
export function ignoreNotFound(error: unknown): undefined {
  if (!(error instanceof PosternError && error.status === 404)) throw error;
}

/** The server's public origin, which need not be the address that this command calls. */
export async function publicUrl(api: Api): Promise<string> {
  return (await api<{ servers: [{ url: string }] }>('GET', '/openapi.json')).servers[0].url;
}

function findTarget(command: Command, otherDataDir?: () => string | undefined): Target {
  const setting = settingsOf(command);
  const named = (prefix: string, clientId?: string, clientSecret?: string): Target | undefined =>
    clientId && clientSecret
      ? { url: urlOf(setting), clientId, clientSecret, source: `${prefix}_ID and ${prefix}_SECRET` }
      : undefined;
  const given = named('POSTERN_CLIENT', unquoted(env.POSTERN_CLIENT_ID), unquoted(env.POSTERN_CLIENT_SECRET));
  if (given) return given;
  // Falling back to credentials.env could act as an admin on a different server than the user meant.
  if (env.POSTERN_CLIENT_ID || env.POSTERN_CLIENT_SECRET) {
    throw new Error('POSTERN_CLIENT_ID and POSTERN_CLIENT_SECRET must be set together');
  }

  const dataDir = resolve(setting('DATA_DIR') ?? otherDataDir?.() ?? DEFAULT_DATA_DIR);
  const source = credentialsPath(dataDir);
  const file = readCredentials(dataDir);
  if (file) {
    // No default address: this secret must go only to the server that made it.
    const read = (name: string): string => {
      const value = file[`POSTERN_${name}`];
      if (!value) throw new Error(`${source} must set POSTERN_${name}`);
      return value;
    };
    return { clientId: read('CLIENT_ID'), clientSecret: read('CLIENT_SECRET'), url: read('API_URL'), source };
  }
  const bootstrap = named(
    'POSTERN_BOOTSTRAP_CLIENT',
    setting('BOOTSTRAP_CLIENT_ID'),
    setting('BOOTSTRAP_CLIENT_SECRET'),
  );
  if (bootstrap) return bootstrap;
  throw new Error(
    `there is no ${source}; start the server first, name its folder with --data-dir, ` +
      'or set POSTERN_URL, POSTERN_CLIENT_ID and POSTERN_CLIENT_SECRET; on a further node or after a restore, run: postern credentials recover',
  );
}

/** Connects to the server that the environment or data folder names. `otherDataDir` gives a fallback folder. */
export function connect(command: Command, otherDataDir?: () => string | undefined): Api {
  const { source, ...target } = findTarget(command, otherDataDir);
  const postern = new Postern(target);
  return <Answer>(method: string, route: string, body?: object) =>
    postern.request<Answer>(method, route, body, { timeout: TIMEOUT }).catch((cause: unknown) => {
      if (cause instanceof PosternError && cause.reason === 'insufficient_scope')
        cause.message += `; this command used the one in ${source}`;
      if (!(cause instanceof PosternError && cause.reason === 'invalid_client')) explainUnreachable(cause);
      throw new Error(
        `${target.url} refuses the credential in ${source}: it was deleted or disabled, or that server has another database or data folder (see --data-dir); to make a new one, run: postern credentials recover`,
        { cause },
      );
    });
}
