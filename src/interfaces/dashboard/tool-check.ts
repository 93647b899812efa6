import type { Finding } from '../../modules/doctor/findings.js';
import { unsealHeaders } from '../../modules/resources/gateways.js';
import { getResource } from '../../modules/resources/resources.js';
import { unsealUrl } from '../../modules/resources/upstream-urls.js';
import { isJsonObject, type JsonObject } from '../../platform/http/input.js';
import type { DashboardRequest } from './request.js';

/** Compares the tool rules with the upstream's tools. Unlike the doctor, it can send the gateway's fixed headers and query. */
export async function checkToolRules({ db, services: { store } }: DashboardRequest, id: string): Promise<Finding[]> {
  const server = await getResource(db, id);
  const { gateway } = server.fields;
  if (!gateway) return [];
  // It brings the official MCP client along, which most servers never need.
  const { checkListedTools } = await import('../../modules/doctor/tool-names.js');
  const url = await unsealUrl(store, server, gateway.upstream_url);
  return checkListedTools(id, gateway, url, await unsealHeaders(store, id, server.sealedHeaders));
}

export async function toolRuleWarnings(
  request: DashboardRequest,
  { id }: { id: string },
  { gateway }: JsonObject,
): Promise<string[]> {
  const findings = isJsonObject(gateway) && gateway.tool_scopes ? await checkToolRules(request, id) : [];
  return findings.flatMap(({ status, detail }) => (status === 'warning' ? detail : []));
}
