import { unsealHeaders } from '../directory/gateways.js';
import { getResource } from '../directory/resources.js';
import { unsealUrl } from '../directory/upstream-urls.js';
import type { Finding } from '../doctor/findings.js';
import { isJsonObject, type JsonObject } from '../http/input.js';
import type { Visit } from './visit.js';

/** Compares the tool rules with the upstream's tools. Unlike the doctor, it can send the gateway's fixed headers and query. */
export async function checkToolRules({ db, services: { store } }: Visit, id: string): Promise<Finding[]> {
  const server = await getResource(db, id);
  const { gateway } = server.fields;
  if (!gateway) return [];
  // It brings the official MCP client along, which most servers never need.
  const { checkListedTools } = await import('../doctor/tool-names.js');
  const url = await unsealUrl(store, server, gateway.upstream_url);
  return checkListedTools(id, gateway, url, await unsealHeaders(store, id, server.sealedHeaders));
}

export async function toolRuleWarnings(
  visit: Visit,
  { id }: { id: string },
  { gateway }: JsonObject,
): Promise<string[]> {
  const findings = isJsonObject(gateway) && gateway.tool_scopes ? await checkToolRules(visit, id) : [];
  return findings.flatMap(({ status, detail }) => (status === 'warning' ? detail : []));
}
