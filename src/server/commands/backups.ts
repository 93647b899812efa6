import type { Command } from 'commander';
import { counted, utc } from '../../core/index.js';
import { report } from '../../interfaces/cli/output.js';
import { addExamples, UsageError } from '../../interfaces/cli/usage.js';
import { addDatabaseFlag, localSettings } from './local-settings.js';

/** Prints to standard error: one updating line on a terminal, and otherwise a line at every 25%. */
function showProgress(step: string): (done: number, total: number) => void {
  const { stderr } = process;
  let shown = 0;
  return (done, total) => {
    const percent = Math.floor((100 * done) / total);
    if (percent < shown + (stderr.isTTY ? 1 : 25) && done < total) return;
    shown = percent;
    const line = `${step}: ${percent}% (${counted(done)} of ${counted(total, 'row')})`;
    stderr.write(stderr.isTTY && done < total ? `${line}\r` : `${line}\n`);
  };
}

async function backUp(file: string, _options: object, command: Command): Promise<void> {
  const isPiped = file === '-';
  if (!file.trim()) throw new UsageError("the file's name is empty");
  if (isPiped && process.stdout.isTTY) throw new UsageError('a backup is not text; send it to a file or a pipe');
  const settings = await localSettings(command);
  const backups = await import('../storage/backups.js');
  // A job that runs every night should be silent on standard error.
  const progress = process.stderr.isTTY ? showProgress('Copying') : () => undefined;
  const { database, rows } = await backups.backUp(settings, isPiped ? process.stdout : file, progress);
  if (isPiped) return;
  report(command, { file, database, rows }, [
    `Copied ${counted(rows, 'row')} of ${database} to ${file}.`,
    'A restore needs the master key too. It is not in this file; keep a copy of it somewhere else.',
  ]);
}

async function restore(file: string, _options: object, command: Command): Promise<void> {
  const settings = await localSettings(command);
  const backups = await import('../storage/backups.js');
  const { database, rows, time } = await backups.restore(settings, file, showProgress);
  const warnings = [
    `everything is as it was at ${utc(time)}. Secrets, credentials, passwords, consents and signing keys that were revoked or changed since then work again, and so do disabled users and clients: revoke them once more`,
    "what was made since then is gone, and those users must connect again. Grants in the backup still work, even if their refresh tokens have rotated, unless the gateway has since used up a provider's refresh token",
  ];
  report(command, { database, rows, backup_time: new Date(time).toISOString(), warnings }, [
    `Restored ${counted(rows, 'row')} into ${database}. You can start the server.`,
  ]);
}

export function addBackups(program: Command): void {
  addExamples(addDatabaseFlag(program.command('backup')), 'postern.backup', '- | ssh vault "cat > postern.backup"')
    .description('copy the database to a file, also while servers run')
    .argument('<file>', 'an earlier backup there is replaced; - is standard output')
    .action(backUp);
  addExamples(addDatabaseFlag(program.command('restore')), 'postern.backup --data-dir restored')
    .description('load a backup into an empty SQLite or PostgreSQL database; it needs the master key')
    .argument('<file>', 'what `postern backup` wrote')
    .action(restore);
}
