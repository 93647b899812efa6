import { z } from 'zod';
import { found } from '../../core/failure.js';
import { getObject } from '../../management/objects.js';
import { defineOperation, reading } from '../../management/operation.js';
import { unsealHeaders, upstreamQuery } from '../resources/gateways.js';
import { resources } from '../resources/index.js';
import { getResource } from '../resources/resources.js';
import type { Finding } from './findings.js';

/** Compares tool rules with the upstream's tools. Unlike `postern doctor`, this can send the sealed headers and query. */
export const checkToolRules = defineOperation({
  ...reading('check tool rules', 'resources:write'),
  async run({ store }, { param }): Promise<Finding[]> {
    const resource = await getResource(store.db, param('resource_id'));
    const { id, sealedHeaders } = resource;
    const { gateway } = resource.fields;
    if (!gateway) return [];
    // Imported lazily, because the module loads the official MCP client, which most servers never need.
    const { checkListedTools } = await import('./tool-names.js');
    const url = await upstreamQuery.unseal(store, resource, gateway.upstream_url);
    return checkListedTools(id, gateway, url, await unsealHeaders(store, id, sealedHeaders));
  },
});

export const checkResourceUpstream = defineOperation({
  name: 'checkResourceUpstream',
  summary: "Have Postern call the upstream of the resource's gateway, with no credential",
  event: 'resource.get',
  kind: 'read',
  permissions: ['resources:read'],
  route: { method: 'GET', path: '/resources/{resource_id}/upstream_check' },
  answer: z.looseObject({
    check: z.looseObject({
      step: z.string(),
      status: z.enum(['pass', 'warning', 'failure']),
      detail: z.string(),
      fix: z.string().optional(),
    }),
  }),
  async run(context, { param }) {
    const { id, fields } = await getObject(context, resources, param('resource_id'));
    const gateway = found(fields.gateway, 'gateway', id, 'resource id');
    return { check: await (await import('./upstream.js')).checkUpstreamFromPostern(id, gateway) };
  },
});
