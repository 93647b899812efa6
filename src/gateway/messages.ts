import type { Context } from 'koa';
import { excerpt, Failure, isJsonObject, type JsonObject } from '../core/index.js';
import { decodeBody, readBytes, requestIdOf } from '../platform/http/index.js';
import { laxName } from '../sdk/tool-scopes.js';
import { checkOutline } from './json-outline.js';

// The gateway forwards the same bytes that it checks. So it refuses any body that two parsers could read differently.

const MAX_BATCH = 100;
const MAX_TASK_IDS = 1000;
const MAX_NAME_LENGTH = 8000;
const MEMBERS = ['jsonrpc', 'id', 'method', 'params', 'result', 'error'];

/** The methods that act on one named thing, and the parameter that names it. */
const NAMED_BY = new Map([
  ['tools/call', 'name'],
  ['prompts/get', 'name'],
  ['resources/read', 'uri'],
]);

export const RELATED_TASK = 'io.modelcontextprotocol/related-task';
/** The objects inside params that can name a task. */
const NAMING_TASKS = ['_meta', RELATED_TASK, 'notifications'];
/** The methods that the gateway handles specially. */
const KNOWN_METHODS = [
  ...NAMED_BY.keys(),
  'tools/list',
  'tasks/list',
  'subscriptions/listen',
  'notifications/cancelled',
];

export type RequestId = string | number;

export interface Message {
  /** Set only in a request, which expects a response. */
  id?: RequestId;
  /** Absent in a response. */
  method?: string;
  /** The tool, prompt or resource that the message acts on. */
  name?: string;
  /** The protocol version in `_meta`. From revision 2026-07-28 on, every message has one. */
  version?: string;
  /** The request that this notification cancels. */
  cancels?: RequestId;
  /** In a response: the id of the upstream's request. */
  answers?: RequestId;
  /** The task that a method of `tasks/` acts on. */
  taskId?: string;
  /** All upstream tasks that the message names. */
  taskIds?: string[];
  /** The cursor of a `tasks/list`. */
  taskCursor?: string;
  /** Opaque state from the upstream, which the client sends back with its input. */
  requestState?: string;
}

export interface PostedBody {
  /** Released once the bytes are sent upstream, because a call may stay open for a long time. */
  bytes: Buffer | undefined;
  isBatch: boolean;
  messages: Message[];
}

const refused = (fault: string): Failure => new Failure('invalid_message', `the body is not JSON-RPC 2.0: ${fault}`);
const isShortText = (value: unknown): value is string => typeof value === 'string' && value.length <= MAX_NAME_LENGTH;
const isRequestId = (value: unknown): value is RequestId => typeof value === 'number' || isShortText(value);
const quoted = (text: string): string => excerpt(JSON.stringify(text), 100);

const LAX_METHODS = new Map(KNOWN_METHODS.map((method) => [laxName(method), method]));

function laxSpelling(given: string): string {
  if (given.length <= MAX_NAME_LENGTH) return laxName(given);
  throw refused(`a method or a key is longer than the limit of ${MAX_NAME_LENGTH} characters`);
}

const misspelled = (given: string, meant: string): Failure => refused(`${quoted(given)} must be written ${meant}`);

/** Reads a nested member. Throws if a key on the path also appears in another spelling. */
function memberAt(params: JsonObject, ...path: string[]): unknown {
  let object: unknown = params;
  for (const name of path) {
    if (object === undefined || object === null) return undefined;
    if (!isJsonObject(object)) throw refused(`${name} must be in an object`);
    const lax = laxName(name);
    for (const key in object) if (key !== name && laxSpelling(key) === lax) throw misspelled(key, name);
    object = object[name];
  }
  return object;
}

function requiredText(method: string, params: JsonObject, field: string): string {
  const value = memberAt(params, field);
  if (isShortText(value)) return value;
  throw refused(`${method} needs params.${field}, a string of ${MAX_NAME_LENGTH} characters at most`);
}

function optionalText(params: JsonObject, field: string): string | undefined {
  const value = memberAt(params, field) ?? undefined;
  if (value === undefined || typeof value === 'string') return value;
  throw refused(`params.${field} must be a string`);
}

function nameIn(method: string, params: JsonObject): string | undefined {
  const field = NAMED_BY.get(method);
  return field && requiredText(method, params, field);
}

/** Skips the client's notifications, because they name tasks that the client itself runs for the upstream. */
function tasksIn(method: string, params: JsonObject): Pick<Message, 'taskId' | 'taskIds' | 'taskCursor'> {
  if (method.startsWith('notifications/')) return {};
  const isList = method === 'tasks/list';
  const taskId = !isList && laxName(method).startsWith('TASKS/') ? requiredText(method, params, 'taskId') : undefined;
  const related = memberAt(params, '_meta', RELATED_TASK, 'taskId');
  const watched = method === 'subscriptions/listen' ? memberAt(params, 'notifications', 'taskIds') : undefined;
  const taskIds = ([] as unknown[]).concat(taskId ?? [], related ?? [], watched ?? []);
  if (!taskIds.every(isShortText)) throw refused('a task id must be a short string');
  return { taskId, taskIds, taskCursor: isList ? optionalText(params, 'cursor') : undefined };
}

function readMessage(value: unknown): Message {
  if (!isJsonObject(value) || value.jsonrpc !== '2.0')
    throw refused('a message must be an object with "jsonrpc": "2.0"');
  const stray = Object.keys(value).find((key) => !MEMBERS.includes(key));
  if (stray !== undefined) throw refused(`a message has no member ${quoted(stray)}`);

  const { id, method } = value;
  const outcomes = ['result', 'error'].filter((key) => key in value).length;
  if (method === undefined && outcomes === 1) {
    // The id is null in an error about a request that could not be read.
    if (id === undefined || id === null) return {};
    if (isRequestId(id)) return { answers: id };
    throw refused('id must be a number or a short string');
  }
  if (typeof method !== 'string' || outcomes) throw refused('a message must have one of method, result and error');
  if (id !== undefined && !isRequestId(id)) throw refused('id must be a number or a short string');
  const params = value.params ?? {};
  if (!isJsonObject(params)) throw refused('params must be an object');
  const version = isJsonObject(params._meta) ? params._meta['io.modelcontextprotocol/protocolVersion'] : undefined;
  if (version !== undefined && !isShortText(version))
    throw refused('the protocol version in _meta must be a short string');
  const cancels = method === 'notifications/cancelled' && isRequestId(params.requestId) ? params.requestId : undefined;
  const meant = LAX_METHODS.get(laxSpelling(method)) ?? method;
  if (meant !== method) throw misspelled(method, meant);
  const requestState = optionalText(params, 'requestState');
  const name = nameIn(method, params);
  const { taskId, taskIds, taskCursor } = tasksIn(method, params);
  return { id, method, name, version, cancels, requestState, taskId, taskIds, taskCursor };
}

function parse(text: string): unknown {
  try {
    checkOutline(text, NAMING_TASKS);
    return JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the body.
    throw error instanceof SyntaxError ? new Failure('malformed_request', 'the body is not valid JSON') : error;
  }
}

export async function readPostedBody(ctx: Context, limit: number): Promise<PostedBody> {
  if (!/^application\/json\s*(;\s*charset="?utf-?8"?\s*)?;?$/i.test(ctx.get('content-type'))) {
    throw new Failure('invalid_message', 'send the body as application/json, in UTF-8', { status: 415 });
  }
  const bytes = await readBytes(ctx, limit);
  const json = parse(decodeBody(ctx, bytes));
  const values = Array.isArray(json) ? json : [json];
  if (!values.length || values.length > MAX_BATCH) throw refused(`a batch must have 1 to ${MAX_BATCH} messages`);
  const [isBatch, messages] = [Array.isArray(json), values.map(readMessage)];
  if (isBatch && messages.some(({ method }) => method === 'tasks/list'))
    throw refused('tasks/list cannot be part of a batch');
  if (messages.reduce((count, { taskIds = [] }) => count + taskIds.length, 0) > MAX_TASK_IDS)
    throw refused(`it names more than the limit of ${MAX_TASK_IDS} tasks`);
  return { bytes, isBatch, messages };
}

const ERROR_CODES: Record<string, number> = {
  malformed_request: -32700,
  invalid_message: -32600,
  unknown_task: -32602,
  // MCP's code for an unknown tool.
  scope_not_allowed: -32602,
  tool_blocked: -32602,
  header_mismatch: -32020,
};

/** Formats a gateway failure as a JSON-RPC error response. */
export function jsonRpcError(ctx: Context, id: RequestId | null, { reason, message, status }: Failure): object {
  const code = ERROR_CODES[reason] ?? (status >= 500 ? -32603 : -32600);
  return { jsonrpc: '2.0', id, error: { code, message, data: { reason, request_id: requestIdOf(ctx) } } };
}
