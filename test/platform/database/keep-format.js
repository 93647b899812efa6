// Keeps a populated database of the present format in formats/. Run it once, when a release adds a migration.
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { migrations } from '../../../dist/migrations/index.js';
import { mustOnData, PUBLIC_URL } from '../../support/deployment.js';
import { populate } from '../../support/populated.js';
import { MASTER_KEY, scratchFolder, TestPostern } from '../../support/postern.js';

const format = Object.keys(migrations).sort().at(-1);

test(`keep ${format}`, async (t) => {
  const data = { POSTERN_DATA_DIR: scratchFolder(), POSTERN_URL: PUBLIC_URL, POSTERN_MASTER_KEY: MASTER_KEY };
  const postern = await TestPostern.start(data);
  const held = await populate(t, postern);
  // As after a crash in the middle of deleting a large organization.
  const { id } = (await postern.must('POST', '/organizations', { display_name: 'Gone', disabled: true })).organization;
  await postern.db.insertInto('deletions').values({ object_table: 'organizations', id }).execute();
  await postern.close();
  const backup = join(scratchFolder(), 'postern.backup');
  await mustOnData(data, `backup ${backup}`);

  // This fails if the folder is there: a kept format is never written again.
  const folder = new URL(`formats/${format}/`, import.meta.url);
  mkdirSync(folder);
  copyFileSync(backup, new URL('postern.backup', folder));
  writeFileSync(new URL('postern.db.gz', folder), gzipSync(readFileSync(join(postern.dataDir, 'postern.db'))));
  writeFileSync(new URL('held.json.gz', folder), gzipSync(JSON.stringify(held)));
});
