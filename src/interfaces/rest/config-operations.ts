import { z } from 'zod';
import { flag, parse } from '../../core/fields.js';
import { applyConfig } from '../../modules/config/apply.js';
import { organizationClientEntry, resourceClientEntry } from '../../modules/config/clients.js';
import { exportConfig } from '../../modules/config/export.js';
import { MAX_CONFIG_BYTES, POLICY, SECTIONS } from '../../modules/config/format.js';
import { organizationEntry } from '../../modules/config/organizations.js';
import { policyEntry } from '../../modules/config/policy.js';
import { newConnectionSchema } from '../../modules/connections/schemas.js';
import { newResourceSchema } from '../../modules/resources/resources.js';
import { type ApiServices, type Operation, titled } from './operation.js';
import * as shapes from './shapes.js';

const request = z.strictObject({
  config: z.looseObject({}),
  dry_run: flag.default(false),
  prune: flag.default(false),
});

/** For OpenAPI. The entries are checked one by one, so that all mistakes are found. */
const describedRequest = request.extend({
  config: z
    .strictObject({
      organizations: z.array(organizationEntry.required({ id: true })),
      connections: z.array(newConnectionSchema.required({ id: true })),
      resources: z.array(newResourceSchema.required({ id: true })),
      clients: z.array(z.union([organizationClientEntry, resourceClientEntry])),
      [POLICY]: policyEntry,
    })
    .partial(),
});

const fieldChange = z.looseObject({
  field: z.string(),
  from: z.unknown().optional(),
  to: z.unknown().optional(),
  secret: z.literal(true).optional(),
});
const change = z.looseObject({
  action: z.enum(['create', 'update', 'delete']),
  type: z.enum(['organization', 'connection', 'resource', 'client', 'policy']),
  id: z.string(),
  fields: z.array(fieldChange),
  effects: z.array(z.string()),
});

export function configOperations(services: ApiServices): Operation[] {
  return [
    {
      ...titled('get config'),
      summary: 'Export organizations, connections, resources, clients and the operator policy, without secrets',
      method: 'GET',
      path: '/config',
      answer: z.looseObject({
        config: z.looseObject({
          ...Object.fromEntries(SECTIONS.map((section) => [section, z.array(z.looseObject({ id: z.string() }))])),
          [POLICY]: shapes.operatorPolicy.optional(),
        }),
        warnings: z.array(z.string()).optional(),
      }),
      run: () => exportConfig(services.base, services.store.db),
    },
    {
      ...titled('apply config'),
      summary: 'Make them match a configuration, in one transaction',
      isStep: true,
      method: 'POST',
      path: '/config:apply',
      body: describedRequest,
      maxBody: MAX_CONFIG_BYTES,
      answer: z.looseObject({
        dry_run: z.boolean(),
        changes: z.array(change),
        unchanged: z.int(),
        unlisted: z.record(z.enum(SECTIONS), z.int()),
        warnings: z.array(z.string()).optional(),
      }),
      run({ body, trace }) {
        const { config, dry_run, prune } = parse(request, body);
        return applyConfig(services, { config, dryRun: dry_run, prune, author: trace });
      },
    },
  ];
}
