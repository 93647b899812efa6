import { existsSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { format, stripVTControlCharacters } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import type { Command } from 'commander';
import type { Logger } from 'pino';
import { shellWord } from '../../core/index.js';
import { credentialsPath } from '../../interfaces/cli/credentials-file.js';
import { addFlags } from '../../interfaces/cli/flags.js';
import { printLines } from '../../interfaces/cli/output.js';
import { addExamples, commandName } from '../../interfaces/cli/usage.js';
import { DEFAULT_DATA_DIR, FLAG_SETTINGS, flagOf } from '../../interfaces/config-file/setting-names.js';
import { DEADLINES } from '../../platform/http/index.js';
import type { Server } from '../server.js';
import type { Settings } from '../settings.js';

// oidc-provider prints this on Node 20, where it works.
const EXPECTED_NOTICE = /Unsupported runtime/;

const EXIT_DELAY = 500;

function tuneGarbageCollector(): void {
  // With plenty of memory, V8 lets garbage grow to three times the live heap before a full collection.
  // A limit of half the live heap keeps a busy server small.
  const isSetByOperator = process.execArgv.some((flag) => /^--heap[-_]growing[-_]percent/.test(flag));
  if (!isSetByOperator) setFlagsFromString('--heap-growing-percent=50');
  // V8 guesses from the first requests that some of a request's objects live long, and then makes them in the old
  // generation. There they keep the rest of the request alive until a full collection, and the guess confirms itself.
  setFlagsFromString('--no-allocation-site-pretenuring');
}

/** Keeps what libraries print in the log's format. */
function logConsoleWarnings(log: Logger): void {
  console.warn = (...parts: unknown[]): void => {
    const text = stripVTControlCharacters(format(...parts));
    log[EXPECTED_NOTICE.test(text) ? 'debug' : 'warn'](text);
  };
}

async function printWelcome(server: Server, settings: Settings): Promise<void> {
  const { nameOf } = await import('../../platform/database/database.js');
  const hasResources = Boolean(await server.store.db.selectFrom('resources').select('id').limit(1).executeTakeFirst());
  // Only a terminal gets the sign-in link, since any other output may be kept in a log.
  const link = process.stdout.isTTY ? await server.firstLink() : undefined;
  const { dataDir, bootstrap } = settings;
  const folder = dataDir === resolve(DEFAULT_DATA_DIR) ? '' : ` --data-dir ${shellWord(dataDir)}`;
  const postern = `  ${commandName()}${folder}`;
  const credentials = credentialsPath(dataDir);
  const hasFile = existsSync(credentials);
  const next = hasResources
    ? [`${postern} resources list`]
    : [
        `${postern} resources create --id todo --name "Todo MCP" --url http://localhost:3002/ --scope "todo:read=Read your todos" --scope "todo:write=Change your todos"`,
        `${postern} connections create --id login --type bridge --name "Our login" --login-url http://localhost:3001/login --require-verifier`,
        `${postern} credentials create --name "Login backend" --scope postern:bridge --connection login`,
      ];
  printLines(
    `Postern is running at ${server.url}`,
    `Its database is ${nameOf(settings)}`,
    ...(hasFile ? [`Its management credential is in ${folder ? credentials : relative('.', credentials)}`] : []),
    '',
    ...(link ? ['Open the dashboard. This link works once, within 10 minutes:', `  ${link}`, ''] : []),
    `${link ? 'Or' : 'Next'}, in another terminal:`,
    ...(hasFile || bootstrap ? [] : [`${postern} credentials recover   # this folder has no credentials.env`]),
    `${postern} dashboard`,
    ...next,
    `${postern} --help`,
    ...(hasResources ? [] : ['', 'To protect an MCP server with no code, give --upstream in place of --url.']),
  );
}

/** Exits, unless the process has ended by itself until then. */
function exitAfter(time: number, status: number): void {
  setTimeout(() => process.exit(status), time).unref();
}

async function serve(flags: Record<string, string>): Promise<void> {
  // Listening from the start lets a signal that comes early wait for the migration. The handlers stay,
  // since npm passes on a Ctrl-C that the terminal has already delivered.
  const stopping = new Promise<string>((stop) => {
    for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, stop);
  });
  // In case startup hangs. A running server closes before this deadline.
  void stopping.then(() => exitAfter(DEADLINES.shutdown, 1));
  // Ignore write errors, since standard output may be a full disk or a closed pipe.
  process.stdout.removeAllListeners('error').on('error', () => undefined);
  tuneGarbageCollector();

  // Loaded here, so that the other commands start quickly.
  const settings = (await import('../settings.js')).readSettings(process.env, flags);
  const log = (await import('../log.js')).createLogger(settings.logLevel, process.stderr);
  logConsoleWarnings(log);
  for (const warning of (await import('../start-warnings.js')).startWarnings(process.env, settings)) log.warn(warning);
  const server = await (await import('../server.js')).startServer(settings, log);
  if (server.metricsUrl) log.info({ url: server.metricsUrl }, 'serving metrics');
  await printWelcome(server, settings);

  log.info({ signal: await stopping }, 'finishing open requests');
  await server.close();
  // A request to a provider, or a log that nobody reads, may still keep the process alive.
  exitAfter(EXIT_DELAY, 0);
}

export function addServe(program: Command): void {
  const command = program
    .command('serve')
    .description('run the server; each flag is also a variable, such as POSTERN_PORT');
  addExamples(command, '', '--port 8080 --url https://auth.example.com --trust-proxy 127.0.0.1');
  // --data-dir belongs to all commands.
  const own = Object.entries(FLAG_SETTINGS).filter(([field]) => field !== 'DATA_DIR');
  const flags = own.map(([field, help]) => ({ usage: `${flagOf(field)} <value>`, field, help }));
  const readFlags = addFlags(command, flags);
  command.action(async () =>
    serve({ ...((await readFlags()) as Record<string, string>), DATA_DIR: program.opts().dataDir }),
  );
}
