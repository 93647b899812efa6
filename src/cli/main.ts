import { Command, CommanderError } from 'commander';
import { FileMistakes } from '../app/config-file/mistakes.js';
import { DEFAULT_DATA_DIR } from '../app/setting-names.js';
import { printable } from '../http/text.js';
import { addBackups } from './commands/backups.js';
import { clients } from './commands/clients.js';
import { addConfig, printMistakes } from './commands/config.js';
import { connections } from './commands/connections.js';
import { consents } from './commands/consents.js';
import { credentials } from './commands/credentials.js';
import { addDashboard } from './commands/dashboard.js';
import { addDoctor } from './commands/doctor.js';
import { addEvents } from './commands/events.js';
import { addKeys } from './commands/keys.js';
import { operators } from './commands/operators.js';
import { organizations } from './commands/organizations.js';
import { addMasterKey } from './commands/recovery.js';
import { resources } from './commands/resources.js';
import { addSdk } from './commands/sdk.js';
import { addServe } from './commands/serve.js';
import { addToken } from './commands/token.js';
import { users } from './commands/users.js';
import { manifest } from './installation.js';
import { addNoun } from './nouns.js';
import { refuseRepeatedFlags } from './repeated-flags.js';
import { addExamples, ReportedFailure, UsageError } from './usage.js';

/** Also leaves out a secret that was given after an equals sign. */
function explained(error: string): string {
  const flag = /^error: unknown option '(--(?:client-)?secret|--password)['=]/.exec(error)?.[1];
  if (!flag) return error;
  return `error: there is no ${flag}, since other users can read a command line; a secret is read from a prompt or standard input\n`;
}

export function createProgram(): Command {
  const program = new Command('postern')
    .description('A self-hosted OAuth 2.1 authorization server for MCP servers and APIs')
    .version(manifest().version)
    .option('--json', "print the API's answer and nothing else")
    .option('--data-dir <folder>', `the server's data folder, with credentials.env (${DEFAULT_DATA_DIR})`)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(explained(text).split('\n').map(printable).join('\n')) })
    .showHelpAfterError('Add --help to see how it is used.')
    .exitOverride();
  addExamples(program, 'serve', 'resources create --help', 'clients list --org acme --json');
  addServe(program);
  for (const noun of [resources, connections, organizations, clients, users, consents, credentials, operators])
    addNoun(program, noun);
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
    if (error instanceof FileMistakes) return printMistakes(error);
    console.error(`postern: ${printable(String((error as Error).message).replace(/\s*\n\s*/g, ' '))}`);
    return error instanceof UsageError ? 2 : 1;
  }
}
