import { z } from 'zod';
import { type Operation, scopesOf } from './operation.js';
import * as shapes from './shapes.js';

type JsonSchema = z.core.JSONSchema.JSONSchema;

/** The shapes, as components that answers refer to. */
const NAMES = new Map<unknown, string>(
  Object.entries(shapes).map(([name, shape]) => [shape, name.replace(/^\w/, (letter) => letter.toUpperCase())]),
);

function toJsonSchema(schema: z.ZodType, io: 'input' | 'output', component?: unknown): JsonSchema {
  const { $schema: _, ...converted } = z.toJSONSchema(schema, {
    io,
    override({ zodSchema, jsonSchema }) {
      if (!NAMES.has(zodSchema) || zodSchema === component) return;
      for (const key of Object.keys(jsonSchema)) delete jsonSchema[key];
      jsonSchema.$ref = `#/components/schemas/${NAMES.get(zodSchema)}`;
    },
  });
  return converted;
}

/** In a PATCH nothing is required, absent keeps, and null resets. */
function asPatch({ required = [], properties = {}, ...rest }: JsonSchema): JsonSchema {
  const members = Object.entries(properties as Record<string, JsonSchema>).map(([name, { default: _, ...member }]) => [
    name,
    required.includes(name) ? member : { anyOf: [member, { type: 'null' }] },
  ]);
  return { ...rest, properties: Object.fromEntries(members) };
}

const json = (schema: JsonSchema): object => ({ content: { 'application/json': { schema } } });

function describe(operation: Operation): object {
  const { name, summary, method, path, status = 200, query, body, answer } = operation;
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
    name,
    in: 'path',
    required: true,
    schema: { type: 'string' },
  }));
  const filters = Object.entries((query && toJsonSchema(query, 'input').properties) ?? {});
  const input = body && toJsonSchema(body, 'input');
  return {
    operationId: name,
    summary,
    tags: [path.split('/')[1]],
    security: ['postern:admin', ...scopesOf(operation)].map((scope) => ({ credential: [scope] })),
    parameters: [...inPath, ...filters.map(([name, schema]) => ({ name, in: 'query', schema }))],
    requestBody: input && {
      required: !body.safeParse({}).success,
      ...json(method === 'PATCH' ? asPatch(input) : input),
    },
    responses: {
      [status]: { description: status === 201 ? 'Created' : 'Done', ...json(toJsonSchema(answer, 'output')) },
      default: { description: 'Refused', ...json({ $ref: '#/components/schemas/Error' }) },
    },
  };
}

export function openApiDocument(base: string, operations: Operation[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const operation of operations) {
    const path = `/api/v1${operation.path}`;
    paths[path] = { ...paths[path], [operation.method.toLowerCase()]: describe(operation) };
  }
  paths['/api/v1/openapi.json'] = {
    get: {
      operationId: 'getOpenApi',
      summary: 'This document',
      security: [],
      responses: { 200: { description: 'Done', ...json({ type: 'object' }) } },
    },
  };

  const scopes = {
    'postern:admin': 'Everything',
    'postern:read': 'Every GET',
    'postern:bridge': "Post, find, revoke and disable a bridge's users",
    'postern:clients': 'Organizations and their clients',
  };
  const schemas = [...NAMES].map(([shape, name]) => [name, toJsonSchema(shape as z.ZodType, 'output', shape)]);
  return {
    openapi: '3.1.0',
    info: { title: 'Postern management API', version: '1', license: { name: 'MIT', identifier: 'MIT' } },
    servers: [{ url: base }],
    paths,
    components: {
      schemas: Object.fromEntries(schemas),
      securitySchemes: {
        credential: { type: 'oauth2', flows: { clientCredentials: { tokenUrl: `${base}/oauth/token`, scopes } } },
      },
    },
  };
}
