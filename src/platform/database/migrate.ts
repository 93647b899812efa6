import { DEFAULT_MIGRATION_TABLE, type Migration, Migrator, sql } from 'kysely';
import { migrations } from '../../../migrations/index.js';
import { sealerFor } from '../keyring.js';
import { listColumns } from './database.js';
import { isPostgres } from './dialect.js';
import { wipeFreePages } from './reseal.js';
import { columnsOf, SCHEMAS, TABLES } from './schema.js';
import type { Db } from './tables.js';

const FORMATS = Object.keys(migrations).sort();

export function isKnownFormat(name: string): boolean {
  return FORMATS.includes(name);
}

/** The last migration that has run, if any. This function only reads, so a refused database stays unchanged. */
export async function formatOf(db: Db): Promise<string | undefined> {
  const tables = await listColumns(db);
  const executed = sql<{ name: string }>`select name from ${sql.table(DEFAULT_MIGRATION_TABLE)}`;
  const names = tables.has(DEFAULT_MIGRATION_TABLE) ? (await executed.execute(db)).rows.map(({ name }) => name) : [];
  const isForeign = names.length ? !names.includes(FORMATS[0] ?? '') : TABLES.some((name) => tables.has(name));
  if (isForeign)
    throw new Error("the database holds another program's tables; give Postern a database or a schema of its own");
  const unknown = names.find((name) => !isKnownFormat(name));
  if (unknown)
    throw new Error(`the database was written by a newer release of Postern (${unknown}); upgrade Postern to open it`);
  return names.sort().at(-1);
}

/** Like `formatOf`, but refuses a database that was edited by hand or partly restored. A later query would fail. */
export async function checkedFormatOf(db: Db): Promise<string | undefined> {
  // One snapshot, since another node may be migrating.
  const snapshot = db.transaction().setIsolationLevel('repeatable read');
  const [format, actual] = await snapshot.execute(
    async (trx) => [await formatOf(trx), await listColumns(trx)] as const,
  );
  const expected = SCHEMAS.get(format ?? '');
  if (!expected) return format;
  const faults = [...new Set([...expected.keys(), ...TABLES])].flatMap((table) => {
    const [wanted, present] = [expected.get(table), actual.get(table)];
    if (!wanted || !present)
      return wanted || present ? `the table ${table} is ${present ? 'unexpected' : 'missing'}` : [];
    const missing = [...wanted.keys()].filter((column) => !present.includes(column));
    const early = columnsOf(table).filter((column) => !wanted.has(column) && present.includes(column));
    return [
      ...missing.map((each) => `${table}.${each} is missing`),
      ...early.map((each) => `${table}.${each} is unexpected`),
    ];
  });
  if (!faults.length) return format;
  throw new Error(
    `the database's tables do not match its recorded migrations (up to ${format}): ${faults.slice(0, 5).join(', ')}; restore a backup into an empty database`,
  );
}

export function isLatestFormat(name: string | undefined): boolean {
  return name === FORMATS.at(-1);
}

/** Runs in one transaction. If several nodes start together, one migrates while the others wait. */
export async function migrate(db: Db, masterKey: Uint8Array, target?: string): Promise<void> {
  const schema = isPostgres(db) ? await sql<{ name: string }>`select current_schema() as name`.execute(db) : undefined;
  const seal = sealerFor(masterKey);
  const steps = Object.entries(migrations).map(([name, { up }]): [string, Migration] => [
    name,
    { up: (trx) => up(trx, seal) },
  ]);
  const migrator = new Migrator({
    db,
    provider: { getMigrations: async () => Object.fromEntries(steps) },
    migrationTableSchema: schema?.rows[0]?.name ?? undefined,
  });
  const { error, results: [first] = [] } = await (target ? migrator.migrateTo(target) : migrator.migrateToLatest());
  // An upgrade may have encrypted plaintext values. Wiping needs twice the disk space, so a failure is ignored.
  if (!error && first && first.migrationName !== FORMATS[0]) await wipeFreePages(db).catch(() => undefined);
  if (!error) return;
  const { message, code } = error as NodeJS.ErrnoException;
  const advice = code === '42501' ? "; make Postern's role its owner: ALTER DATABASE name OWNER TO role" : '';
  throw new Error(`cannot migrate the database: ${message}${advice}`, { cause: error });
}
