import { defineOperation, reading } from '../../management/operation.js';
import { unsealHeaders } from '../resources/gateways.js';
import { getResource } from '../resources/resources.js';
import { unsealUrl } from '../resources/upstream-urls.js';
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
    const url = await unsealUrl(store, resource, gateway.upstream_url);
    return checkListedTools(id, gateway, url, await unsealHeaders(store, id, sealedHeaders));
  },
});
