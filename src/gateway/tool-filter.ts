import { applyEdits, type Edit } from 'jsonc-parser';
import { isJsonObject, type JsonObject } from '../core/index.js';
import type { Call } from './call.js';
import { membersOf, readSpans, type Span, spanAt } from './json-spans.js';
import { hidesTools, isToolHidden } from './policy.js';

// Removes from a tools/list response the tools that the caller can never call. The response is edited as text, because
// JSON.parse would round the large integers that tools' schemas often have.

/** Of `result.tools[0].name` in a message. */
const NAME_DEPTH = 4;

/** A client can also get the response with a GET, by resuming a stream. */
export function mayListHiddenTools({ ctx, posted, resource }: Call): boolean {
  return (
    ctx.method === 'GET' ||
    (posted?.messages.some(({ method }) => method === 'tools/list') === true && hidesTools(resource.fields.gateway))
  );
}

export const hasTools = ({ result }: JsonObject): boolean => isJsonObject(result) && Array.isArray(result.tools);

const replacing = ({ offset, length }: Span, content: string): Edit => ({ offset, length, content });

/** The result of a tool call may have a member named `tools` too. Only a POST says which request an id belongs to. */
function isToolList({ posted }: Call, message: Span): boolean {
  if (!posted) return !spanAt(message, 'result', 'content');
  const id = String(spanAt(message, 'id')?.value);
  const methods = posted.messages.filter((request) => String(request.id) === id).map(({ method }) => method);
  return !methods.length || methods.includes('tools/list');
}

function editsOf(call: Call, json: string, message: Span): Edit[] {
  const [list, cacheScope] = [spanAt(message, 'result', 'tools'), spanAt(message, 'result', 'cacheScope')];
  if (!list?.isList || !isToolList(call, message)) return [];
  const tools = membersOf(list);
  const { resource, caller } = call.latest;
  const shown = tools
    .filter((tool) => !isToolHidden(resource.fields.gateway, caller, String(spanAt(tool, 'name')?.value)))
    .map(({ offset, length }) => json.slice(offset, offset + length));
  return [
    ...(shown.length < tools.length ? [replacing(list, `[${shown.join(',')}]`)] : []),
    // Also if nothing was removed, because a shared cache would give this list to users who must see less.
    ...(cacheScope && cacheScope.value !== 'private' ? [replacing(cacheScope, '"private"')] : []),
  ];
}

/** Some parsers accept what is not JSON, such as `Infinity`. So an event like this one must not pass unfiltered. */
export function looksLikeToolList({ latest }: Call, unreadable: string): boolean {
  return hidesTools(latest.resource.fields.gateway) && unreadable.includes('"tools"');
}

/** `json` is one message or a batch. Returns undefined if it needs no change. */
export function filterToolLists(call: Call, json: string): string | undefined {
  if (!hidesTools(call.latest.resource.fields.gateway)) return undefined;
  const isBatch = json.trimStart().startsWith('[');
  const root = readSpans(json, NAME_DEPTH + Number(isBatch));
  const edits = root && (isBatch ? membersOf(root) : [root]).flatMap((message) => editsOf(call, json, message));
  return edits?.length ? applyEdits(json, edits) : undefined;
}
