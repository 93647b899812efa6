// For `node --import`. The process kills itself just before its KILL_AT-th statement or rename.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import Database from 'better-sqlite3';
import pg from 'pg';

let steps = 0;
for (const [object, name] of [
  [Database.prototype, 'prepare'],
  [pg.Client.prototype, 'query'],
  [fs, 'renameSync'],
]) {
  const real = object[name];
  object[name] = function (...args) {
    if (++steps === Number(process.env.KILL_AT)) process.kill(process.pid, 'SIGKILL');
    return real.apply(this, args);
  };
}
syncBuiltinESMExports();
process.on('exit', () => console.error(`${steps} steps`));
