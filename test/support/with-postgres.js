// Runs a command with TEST_POSTGRES_URL set to a throwaway server, so that each test's Postern gets a database there.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Cluster } from './postgres.js';

const cluster = await Cluster.start({ fsync: 'off', max_connections: 300 });
// Ctrl-C reaches the command too, and the server is removed once that has ended.
process.on('SIGINT', () => undefined);
try {
  const [program, ...args] = process.argv.slice(2);
  const command = spawn(program, args, { stdio: 'inherit', env: { ...process.env, TEST_POSTGRES_URL: cluster.url } });
  process.exitCode = (await once(command, 'exit'))[0] ?? 1;
} finally {
  await cluster.remove();
}
