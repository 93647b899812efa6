import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { type Outcome, printable } from '../../../core/index.js';
import { readManifest } from '../../../management/manifest.js';
import { writePrivateFile } from '../../../platform/files.js';
import { PosternError } from '../../../sdk/errors.js';
import type { FileError } from '../../config-file/errors.js';
import { ConfigFile } from '../../config-file/file.js';
import { toJson, toYaml, withEscapes } from '../../config-file/writing.js';
import { connect, type Json, rootCause } from '../connect.js';
import { printDifference } from '../difference.js';
import { printLines, report } from '../output.js';
import { addExamples } from '../usage.js';

/** Returns the exit status. */
export function printFileError({ message }: FileError): number {
  console.error([...message.split('\n').map(printable), 'postern: nothing was changed'].join('\n'));
  return 1;
}

async function apply(
  path: string,
  flags: { dryRun?: true; prune?: true; env?: string },
  command: Command,
): Promise<void> {
  const { dryRun = false, prune = false } = flags;
  const file = new ConfigFile(path, process.env, flags.env);
  const body = { config: file.objects(), dry_run: dryRun, prune };
  const api = connect(command, () => file.setting('DATA_DIR')?.text);
  const outcome = await api<Outcome>('POST', '/config:apply', body).catch((error: Error) => {
    if (error instanceof PosternError && [400, 413].includes(error.status))
      throw file.errorWithLines(error.message, error.issues);
    if (rootCause(error).name !== 'TimeoutError') throw error;
    throw new Error('the server has not answered in time, and may still apply it all; --dry-run shows what is left', {
      cause: error,
    });
  });
  report(command, { ...outcome }, () => {
    printDifference(outcome, prune);
    if (file.hasSettings) printLines('Its settings are read only at start, by serve --config.');
  });
}

async function write(path: string | undefined, { force }: { force?: true }, command: Command): Promise<void> {
  const isFile = path !== undefined && path !== '-';
  if (isFile && !force && existsSync(path))
    throw new Error(`${path} is there already, and its comments, settings and references would be lost; add --force`);
  const answer = await connect(command)<{ config: Json }>('GET', '/config');
  if (isFile) writePrivateFile(path, (/\.json$/i.test(path) ? toJson : toYaml)(answer.config));
  report(command, command.optsWithGlobals().json ? withEscapes(answer) : answer, () => {
    if (isFile) printLines(`Wrote ${path}, without secrets.`);
    else process.stdout.write(toYaml(answer.config));
  });
}

export function addConfig(program: Command): void {
  program.option('--config <file>', "the server's configuration file (none)");
  // Through the environment, the flag reaches every command that reads a setting.
  program.on('option:config', (file: string) => {
    process.env.POSTERN_CONFIG = file;
  });

  const applying = program
    .command('apply')
    .description(`make ${readManifest().sections.join(', ')} and the operator policy match a file, in one transaction`)
    .argument('<file>', 'YAML or JSON; - is standard input')
    .option('--dry-run', 'show the difference, and change nothing')
    .option('--prune', "also delete what the file's sections leave out")
    .option('--env <file>', 'where variables that the environment lacks are found (.env beside the file, then here)')
    .action(apply);
  addExamples(applying, 'postern.yaml --dry-run', 'postern.yaml --prune --env production.env');

  const exporting = program
    .command('export')
    .description('write a file that apply takes, without secrets')
    .argument('[file]', 'YAML, or JSON if its name ends in .json (standard output)')
    .option('--force', 'replace the file if it is there')
    .action(write);
  addExamples(exporting, '', 'postern.yaml');
}
