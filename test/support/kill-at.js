// For `node --import`. The process kills itself just before its KILL_AT-th statement or rename.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import Database from 'better-sqlite3';
import pg from 'pg';

const statement = Object.getPrototypeOf(new Database(':memory:').prepare('select 1'));
let steps = 0;
for (const [object, name] of [
  [statement, 'run'],
  [statement, 'all'],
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
