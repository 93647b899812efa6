import type { z } from 'zod';
import { chosenId } from '../core/fields.js';
import type { Entity } from './entity.js';
import { field, presentationOf } from './field-info.js';
import type { Operation } from './operation.js';

/** What modules/index.ts exports: an entity, a setting or one operation. */
export type Module = { operations: Operation[] } | Operation;

export interface Registry {
  operations: Operation[];
  /** Excludes the entities that are only aliases. */
  entities: Entity[];
  /** The entities in configuration files, in dependency order: an entity refers only to earlier entities. */
  sections: Entity[];
  entity(name: string): Entity | undefined;
}

declare module './operation.js' {
  interface Services {
    registry: Registry;
  }
}

/** The schema of the entity's entries in a configuration file. */
export function entrySchemaOf({ config, createFields, parent }: Entity): z.ZodObject {
  const owner = parent && { [parent.idParam]: field(chosenId, parent.name, { references: parent.name }) };
  return (config ? config.entry : undefined) ?? createFields.extend(owner ?? {});
}

/** The fields of an entry that contain ids of other objects, each with the name of the target entity. */
export function referencesOf(entity: Entity): [field: string, type: string][] {
  return Object.entries<z.ZodType>(entrySchemaOf(entity).shape).flatMap(([name, schema]): [string, string][] => {
    const type = presentationOf(schema)?.references;
    return type ? [[name, type]] : [];
  });
}

export function createRegistry(modules: Module[]): Registry {
  const entities = modules.filter((module): module is Entity => 'plural' in module && !(module as Entity).isAlias);
  const entity: Registry['entity'] = (name) => entities.find((each) => each.name === name);
  const afterDependencies = (each?: Entity): Entity[] =>
    each && each.config !== false
      ? [...referencesOf(each).flatMap(([, type]) => afterDependencies(entity(type))), each]
      : [];
  const sections = [...new Set(entities.flatMap(afterDependencies))];
  const operations = modules.flatMap((module) => ('operations' in module ? module.operations : module));
  return { operations, entities, sections, entity };
}
