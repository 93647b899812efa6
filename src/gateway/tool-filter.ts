import { applyEdits, type Edit, findNodeAtLocation, type Node, parseTree } from 'jsonc-parser';
import { isJsonObject, type JsonObject } from '../core/index.js';
import type { Call } from './call.js';
import { hidesTools, isToolHidden } from './policy.js';

// Removes from a tools/list response the tools that the caller can never call. The response is edited as text, because
// JSON.parse would round the large integers that tools' schemas often have.

/** A client can also get the response with a GET, by resuming a stream. */
export function mayListHiddenTools({ ctx, posted, resource }: Call): boolean {
  return (
    ctx.method === 'GET' ||
    (posted?.messages.some(({ method }) => method === 'tools/list') === true && hidesTools(resource.fields.gateway))
  );
}

export const hasTools = ({ result }: JsonObject): boolean => isJsonObject(result) && Array.isArray(result.tools);

const memberOf = (object: Node, ...path: string[]): Node | undefined => findNodeAtLocation(object, path);
const replacing = ({ offset, length }: Node, content: string): Edit => ({ offset, length, content });

/** The result of a tool call may have a member named `tools` too. Only a POST says which request an id belongs to. */
function isToolList({ posted }: Call, message: Node): boolean {
  if (!posted) return !memberOf(message, 'result', 'content');
  const id = String(memberOf(message, 'id')?.value);
  const methods = posted.messages.filter((request) => String(request.id) === id).map(({ method }) => method);
  return !methods.length || methods.includes('tools/list');
}

function editsOf(call: Call, json: string, message: Node): Edit[] {
  const [list, cacheScope] = [memberOf(message, 'result', 'tools'), memberOf(message, 'result', 'cacheScope')];
  if (list?.type !== 'array' || !isToolList(call, message)) return [];
  const { children: tools = [] } = list;
  const { resource, caller } = call.latest;
  const shown = tools
    .filter((tool) => !isToolHidden(resource.fields.gateway, caller, String(memberOf(tool, 'name')?.value)))
    .map(({ offset, length }) => json.slice(offset, offset + length));
  return [
    ...(shown.length < tools.length ? [replacing(list, `[${shown.join(',')}]`)] : []),
    // Also if nothing was removed, because a shared cache would give this list to users who must see less.
    ...(cacheScope && cacheScope.value !== 'private' ? [replacing(cacheScope, '"private"')] : []),
  ];
}

/** `json` is one message or a batch. Returns undefined if it needs no change. */
export function filterToolLists(call: Call, json: string): string | undefined {
  const root = hidesTools(call.latest.resource.fields.gateway) ? parseTree(json) : undefined;
  const messages = root?.type === 'array' ? root.children : root && [root];
  const edits = messages?.flatMap((message) => editsOf(call, json, message));
  return edits?.length ? applyEdits(json, edits) : undefined;
}
