import type { Command } from 'commander';
import { report } from '../../interfaces/cli/output.js';
import { addExamples } from '../../interfaces/cli/usage.js';
import { addDatabaseFlag, localSettings } from './local-settings.js';

export function addRecover(credentials: Command): void {
  addExamples(addDatabaseFlag(credentials.command('recover')), '', '--data-dir /var/lib/postern')
    .description('make an admin credential when all are lost; it needs the database and the master key')
    .option('--port <port>', "the server's port, for a new credentials.env (4000)")
    .action(async (_options: object, command: Command) => {
      const { recoverCredential } = await import('../storage/recovery.js');
      const { database, id, plainSecret, saved } = await recoverCredential(await localSettings(command));
      report(command, { client: { client_id: id }, plain_secret: plainSecret }, [
        `This credential may do everything in ${database}. Its secret is shown only now:`,
        '',
        `POSTERN_CLIENT_ID=${id}`,
        `POSTERN_CLIENT_SECRET=${plainSecret}`,
        '',
        ...(saved
          ? [
              `It is saved in ${saved.path}, so the postern command uses it, at ${saved.url}; correct that there if it is wrong.`,
            ]
          : []),
        ...(saved?.kept ? [`What was in that file is now in ${saved.kept}.`] : []),
        'The lost ones still work until you delete them: postern credentials list',
      ]);
    });
}

export function addMasterKey(program: Command): void {
  const group = program.command('master-key').description('the key that seals the secrets in the database');
  addExamples(group, 'rotate');
  addExamples(addDatabaseFlag(group.command('rotate')), '')
    .description(
      'seal everything under a new key, with every server stopped; if the old key is in POSTERN_MASTER_KEY, give the new one in POSTERN_NEW_MASTER_KEY',
    )
    .action(async (_options: object, command: Command) => {
      const { rotateMasterKey } = await import('../storage/recovery.js');
      const { files, wasDone } = await rotateMasterKey(
        await localSettings(command),
        process.env.POSTERN_NEW_MASTER_KEY,
      );
      report(command, { key_file: files?.current, old_key_file: files?.old }, [
        `Everything ${wasDone ? 'was already' : 'is now'} sealed under the new master key, and nobody is signed out.`,
        files
          ? `It is in ${files.current}; keep a copy somewhere else, and start the server.`
          : 'Set POSTERN_MASTER_KEY to it on every node, and start them.',
        `Earlier backups open only with the old key${files ? `, which is in ${files.old}` : ''}. Take a new one.`,
      ]);
    });
}
