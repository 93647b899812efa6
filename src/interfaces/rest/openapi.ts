import { z } from 'zod';
import { SCOPES, scopesFor } from '../../management/actor.js';
import { dryRunShape, queryOf } from '../../management/dry-run.js';
import type { Operation, Route } from '../../management/operation.js';
import type { Registry } from '../../management/registry.js';
import { named, SHAPE_NAMES } from '../../management/shapes.js';
import { errorShape } from './errors.js';

export type JsonSchema = z.core.JSONSchema.JSONSchema;

named('error', errorShape);

/** A named shape within the schema becomes a $ref. */
export function toJsonSchema(schema: z.ZodType, io: 'input' | 'output', component?: unknown): JsonSchema {
  const { $schema: _, ...converted } = z.toJSONSchema(schema, {
    io,
    override({ zodSchema, jsonSchema }) {
      if (!SHAPE_NAMES.has(zodSchema) || zodSchema === component) return;
      for (const key of Object.keys(jsonSchema)) delete jsonSchema[key];
      jsonSchema.$ref = `#/components/schemas/${SHAPE_NAMES.get(zodSchema)}`;
    },
  });
  return converted;
}

/** In a PATCH no field is required: a missing field keeps its value, and null resets it. */
function asPatch({ required = [], properties = {}, ...rest }: JsonSchema): JsonSchema {
  const members = Object.entries(properties as Record<string, JsonSchema>).map(([name, { default: _, ...member }]) => [
    name,
    required.includes(name) ? member : { anyOf: [member, { type: 'null' }] },
  ]);
  return { ...rest, properties: Object.fromEntries(members) };
}

const json = (schema: JsonSchema): object => ({ content: { 'application/json': { schema } } });

/** A dry run creates nothing, so its status is always 200. */
function dryRunResponse(status: Route['status'], answer: z.ZodType): object {
  const [description, schema] = status
    ? ['A dry run', dryRunShape]
    : ['Done, or a dry run', z.union([answer, dryRunShape])];
  return { 200: { description, ...json(toJsonSchema(schema, 'output')) } };
}

function describe(registry: Registry, operation: Operation, { method, path, status }: Route): object {
  const { name, summary, answer = z.looseObject({}) } = operation;
  const query = queryOf(operation);
  const body = operation.describeBody?.(registry) ?? operation.body ?? operation.rawBody;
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
    security: scopesFor(operation.permissions).map((scope) => ({ credential: [scope] })),
    parameters: [...inPath, ...filters.map(([name, schema]) => ({ name, in: 'query', schema }))],
    requestBody: input && {
      required: !body.safeParse({}).success,
      ...json(method === 'PATCH' ? asPatch(input) : input),
    },
    responses: {
      [status ?? 200]: { description: status === 201 ? 'Created' : 'Done', ...json(toJsonSchema(answer, 'output')) },
      ...(operation.dryRunMembers && dryRunResponse(status, answer)),
      default: { description: 'Refused', ...json({ $ref: '#/components/schemas/Error' }) },
    },
  };
}

export function openApiDocument(base: string, registry: Registry): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const operation of registry.operations) {
    const { route } = operation;
    if (!route) continue;
    const path = `/api/v1${route.path}`;
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: describe(registry, operation, route) };
  }
  paths['/api/v1/openapi.json'] = {
    get: {
      operationId: 'getOpenApi',
      summary: 'This document',
      security: [],
      responses: { 200: { description: 'Done', ...json({ type: 'object' }) } },
    },
  };

  const scopes = Object.fromEntries(Object.entries(SCOPES).map(([scope, { description }]) => [scope, description]));
  const schemas = [...SHAPE_NAMES].map(([shape, name]) => [name, toJsonSchema(shape as z.ZodType, 'output', shape)]);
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
