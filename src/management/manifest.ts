import { readFileSync } from 'node:fs';
import type { Entity } from './entity.js';
import type { FieldInfo } from './field-info.js';

// The registry as plain data, which the build writes. The CLI reads this, since loading the modules would triple the
// time that each command takes to start.

export interface EntityInfo
  extends Pick<
    Entity,
    'name' | 'plural' | 'member' | 'path' | 'idPrefix' | 'description' | 'verbs' | 'columns' | 'deleteEffect'
  > {
  parent?: { name: string; path: string; flag: string };
  createFields: FieldInfo[];
  fields: FieldInfo[];
  filters: FieldInfo[];
  /** The actions that are `POST <path>/<id>:<verb>`. */
  actions: { verb: string; summary: string; fields: FieldInfo[] }[];
}

export interface Manifest {
  entities: EntityInfo[];
  /** The lists in a configuration file. */
  sections: string[];
}

export const MANIFEST_FILE = new URL('../../manifest.json', import.meta.url);

let manifest: Manifest | undefined;

export const readManifest = (): Manifest => (manifest ??= JSON.parse(readFileSync(MANIFEST_FILE, 'utf8')) as Manifest);
