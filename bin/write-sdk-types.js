// Part of the build: writes the SDK's types of the management API's objects, from their definitions.
// src/sdk/types.ts imports them as ./objects.js, which `rootDirs` in tsconfig.json finds in dist/.
import { writeFileSync } from 'node:fs';
import { toJsonSchema } from '../dist/src/interfaces/rest/openapi.js';
import { titleOf } from '../dist/src/management/operation.js';
import { pageQuery } from '../dist/src/management/paging.js';
import { SHAPE_NAMES } from '../dist/src/management/shapes.js';
import { registry } from '../dist/src/modules/registry.js';
import { eventTypesOf } from '../dist/src/modules/webhooks/rules.js';

function typeOf(schema) {
  const { $ref, anyOf, type, items, properties, additionalProperties: values } = schema;
  if ($ref) return $ref.split('/').at(-1);
  if (anyOf) return [...new Set(anyOf.map(typeOf))].join(' | ');
  if (schema.enum || 'const' in schema)
    return (schema.enum ?? [schema.const]).map((each) => JSON.stringify(each)).join(' | ');
  // A list of choices stays a list of strings, so that callers can pass a `string[]`.
  if (type === 'array') return `(${items.enum ? 'string' : typeOf(items)})[]`;
  if (type === 'object') return properties ? `{ ${membersOf(schema).join(' ')} }` : `Record<string, ${typeOf(values)}>`;
  return [type ?? 'unknown'].flat().join(' | ').replace('integer', 'number');
}

function membersOf({ properties, required = [] }) {
  return Object.entries(properties).map(([name, member]) => {
    const comment = member.description ? `/** ${member.description.replaceAll('*/', '* /')} */ ` : '';
    return `${comment}${name}${required.includes(name) ? '' : '?'}: ${typeOf(member)};`;
  });
}

const declare = (name, schema) => `export interface ${name} {\n  ${membersOf(schema).join('\n  ')}\n}\n`;

const answers = [...SHAPE_NAMES]
  .filter(([, name]) => name !== 'Error')
  .map(([shape, name]) => declare(name, toJsonSchema(shape, 'output', shape)));
const inputs = registry.operations
  .filter(({ name, rawBody }) => name.startsWith('create') && rawBody)
  .map(({ name, rawBody }) => declare(name.replace('create', 'New'), toJsonSchema(rawBody, 'input')));
const paging = Object.fromEntries(Object.keys(pageQuery.shape).map((name) => [name, true]));
const filters = registry.entities
  .map(({ name, list }) => [titleOf(` ${name} filter`).name, toJsonSchema(list.query.omit(paging), 'input')])
  .filter(([, { properties }]) => Object.keys(properties).length)
  .map(([name, schema]) => declare(name, schema));

// Each grant type declares a `token.…` event of its own.
const declared = typeOf({ enum: eventTypesOf({ registry, grantEvents: [] }).sort() });
const eventType = `export type EventType = ${declared} | \`token.\${string}\`;\n`;

const declarations = [...answers, ...inputs, ...filters, eventType];
writeFileSync(new URL('../dist/src/sdk/objects.d.ts', import.meta.url), declarations.join('\n'));
