import {
  type ColumnDefinitionNode,
  DummyDriver,
  Kysely,
  type RootOperationNode,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from 'kysely';
import { migrations } from '../../../migrations/index.js';
import type { Tables } from './tables.js';

// The schema, derived from the migrations. Backups, batched deletion and the startup check all read this schema, so a
// new table needs only its migration.

/** By table, in the order of creation. Each column maps to the table whose deletes cascade to it, if there is one. */
export type Schema = Map<string, Map<string, string | undefined>>;

function applyStatement(schema: Schema, node: RootOperationNode): void {
  if (node.kind === 'DropTableNode') schema.delete(node.table.table.identifier.name);
  if (node.kind !== 'CreateTableNode' && node.kind !== 'AlterTableNode') return;
  const { name } = node.table.table.identifier;
  const columns = new Map(schema.get(name));
  const add = ({ column: { column }, references }: ColumnDefinitionNode): unknown =>
    columns.set(column.name, references?.onDelete === 'cascade' ? references.table.table.identifier.name : undefined);
  if (node.kind === 'CreateTableNode') node.columns.forEach(add);
  for (const change of node.kind === 'AlterTableNode' ? (node.columnAlterations ?? []) : []) {
    if (change.kind === 'AddColumnNode') add(change.column);
    if (change.kind === 'RenameColumnNode')
      columns.set(change.renameTo.column.name, columns.get(change.column.column.name));
    if (change.kind === 'RenameColumnNode' || change.kind === 'DropColumnNode')
      columns.delete(change.column.column.name);
  }
  schema.set(name, columns);
}

/** Runs the migrations against a dummy driver, and records the schema after each migration. */
async function replayMigrations(): Promise<Map<string, Schema>> {
  const [schema, byFormat] = [new Map() as Schema, new Map<string, Schema>()];
  const db = new Kysely<unknown>({
    dialect: {
      createAdapter: () => new SqliteAdapter(),
      createDriver: () => new DummyDriver(),
      createIntrospector: (each) => new SqliteIntrospector(each),
      createQueryCompiler: () => new SqliteQueryCompiler(),
    },
    log: ({ query }) => applyStatement(schema, query.query),
  });
  for (const [format, { up }] of Object.entries(migrations)) {
    await up(db, async () => '');
    byFormat.set(format, new Map(schema));
  }
  return byFormat;
}

/** Keyed by the name of the last migration that has run. */
export const SCHEMAS = await replayMigrations();
export const SCHEMA: Schema = [...SCHEMAS.values()].at(-1) ?? new Map();

/** Each table comes after the tables that it refers to, so a backup can be loaded in this order. */
export const TABLES = [...SCHEMA.keys()] as (keyof Tables)[];

export const columnsOf = (table: string): string[] => [...(SCHEMA.get(table)?.keys() ?? [])];
