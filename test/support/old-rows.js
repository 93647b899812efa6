import { openDatabase } from '../../dist/src/platform/database/database.js';
import { migrate } from '../../dist/src/platform/database/migrate.js';
import { readSettings } from '../../dist/src/server/settings.js';
import { MASTER_KEY, newDatabaseEnv, scratchFolder, TestPostern } from './postern.js';

export const now = Date.now();

export const object = (id, fields, more) => ({
  ...{ id, create_time: now, update_time: now, disabled: 0, search_key: '', fields: JSON.stringify(fields) },
  ...more,
});

/** Stores rows, by table, in an earlier data format. The server then migrates them as it starts. */
export async function serverAfterUpgrade(t, format, tables) {
  const data = { POSTERN_DATA_DIR: scratchFolder(), POSTERN_MASTER_KEY: MASTER_KEY, ...(await newDatabaseEnv()) };
  const db = await openDatabase(readSettings(data), 'alone');
  await migrate(db, Buffer.from(MASTER_KEY, 'hex'), format);
  for (const [table, rows] of Object.entries(tables)) await db.insertInto(table).values(rows).execute();
  await db.destroy();
  const postern = await TestPostern.start(data);
  t.after(() => postern.close());
  return postern;
}
