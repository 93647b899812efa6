import { Command, CommanderError } from 'commander';
import { printable } from '../core/index.js';
import { addConfig, printFileError } from '../interfaces/cli/commands/config.js';
import { addDashboard } from '../interfaces/cli/commands/dashboard.js';
import { addDoctor } from '../interfaces/cli/commands/doctor.js';
import { addEvents } from '../interfaces/cli/commands/events.js';
import * as customizations from '../interfaces/cli/commands/index.js';
import { addKeys } from '../interfaces/cli/commands/keys.js';
import { addSdk } from '../interfaces/cli/commands/sdk.js';
import { addToken } from '../interfaces/cli/commands/token.js';
import { EntityCommands } from '../interfaces/cli/entity-commands.js';
import { refuseRepeatedFlags } from '../interfaces/cli/flags.js';
import { readPackageJson } from '../interfaces/cli/installation.js';
import { addExamples, ReportedFailure, UsageError } from '../interfaces/cli/usage.js';
import { FileError } from '../interfaces/config-file/errors.js';
import { DEFAULT_DATA_DIR } from '../interfaces/config-file/setting-names.js';
import { readManifest } from '../management/manifest.js';
import { addBackups } from './commands/backups.js';
import { addMasterKey, addRecover } from './commands/recovery.js';
import { addServe } from './commands/serve.js';

/** Explains why there is no flag for a secret. The message omits a secret that was given after an equals sign. */
function explained(error: string): string {
  const flag = /^error: unknown option '(--(?:client-)?secret|--password)['=]/.exec(error)?.[1];
  if (!flag) return error;
  return `error: there is no ${flag}, since other users can read a command line; a secret is read from a prompt or standard input\n`;
}

export function createProgram(): Command {
  const program = new Command('postern')
    .description('A self-hosted OAuth 2.1 authorization server for MCP servers and APIs')
    .version(readPackageJson().version)
    .option('--json', "print the API's answer and nothing else")
    .option('--data-dir <folder>', `the server's data folder, with credentials.env (${DEFAULT_DATA_DIR})`)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(explained(text).split('\n').map(printable).join('\n')) })
    .showHelpAfterError('Add --help to see how it is used.')
    .exitOverride();
  addExamples(program, 'serve', 'resources create --help', 'clients list --org acme --json');
  addServe(program);
  const byType = new Map(Object.entries(customizations));
  // The commands of domains and events are written by hand.
  for (const entity of readManifest().entities.filter(({ name }) => name !== 'domain' && name !== 'event'))
    new EntityCommands(program, entity, byType.get(entity.plural));
  addRecover(program.commands.find((group) => group.name() === 'credentials') as Command);
  addConfig(program);
  addKeys(program);
  addMasterKey(program);
  addBackups(program);
  addDashboard(program);
  addEvents(program);
  addDoctor(program);
  addToken(program);
  addSdk(program);
  refuseRepeatedFlags(program);
  return program;
}

/** Returns the exit status: 0 for success, 1 for failure, 2 for wrong usage. */
export async function main(argv: string[]): Promise<number> {
  // As in `postern users list | head`.
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
  try {
    await createProgram().parseAsync(argv);
    return 0;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
    if (error instanceof ReportedFailure) return 1;
    if (error instanceof FileError) return printFileError(error);
    console.error(`postern: ${printable(String((error as Error).message).replace(/\s*\n\s*/g, ' '))}`);
    return error instanceof UsageError ? 2 : 1;
  }
}
