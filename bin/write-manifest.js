// Part of the build: writes the registry as plain data, which the CLI reads. See src/management/manifest.ts.
import { writeFileSync } from 'node:fs';
import { describeFields } from '../dist/src/management/field-info.js';
import { MANIFEST_FILE } from '../dist/src/management/manifest.js';
import { pageQuery } from '../dist/src/management/paging.js';
import { flagOfType } from '../dist/src/management/shapes.js';
import { registry } from '../dist/src/modules/registry.js';

/** Flags and YAML files give every value as text. */
function assertTakesText({ name, createFields }) {
  for (const [key, schema] of Object.entries(createFields.shape)) {
    const refuses = (text, type) => schema.safeParse(text).error?.issues.some(({ expected }) => type.test(expected));
    if (refuses('1', /number|int/) || refuses('true', /boolean/))
      throw new Error(`${name}.${key} must also take its value as text; use integer or flag from src/core/fields.ts`);
  }
}

function describe(entity) {
  assertTakesText(entity);
  const { name, plural, member, path, idPrefix, description, verbs, columns, deleteEffect, parent } = entity;
  const actions = (entity.actions ?? []).filter((action) => action.path.startsWith(':'));
  return {
    ...{ name, plural, member, path, idPrefix, description, verbs, columns, deleteEffect },
    parent: parent && { name: parent.name, path: parent.path, flag: flagOfType(parent.name) },
    createFields: describeFields(entity.createFields),
    fields: describeFields(entity.fields).filter((field) => !field.isFixed && field.name !== 'id'),
    filters: describeFields(entity.list.query).filter((field) => !(field.name in pageQuery.shape)),
    actions: actions.map(({ path, summary, rawBody, body = rawBody }) => ({
      verb: path.slice(1),
      summary,
      fields: body ? describeFields(body) : [],
    })),
  };
}

const manifest = { entities: registry.entities.map(describe), sections: registry.sections.map(({ plural }) => plural) };
writeFileSync(MANIFEST_FILE, JSON.stringify(manifest));
