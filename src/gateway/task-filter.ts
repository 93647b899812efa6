import { Failure, isJsonObject, type JsonObject } from '../core/index.js';
import { jsonOf } from '../platform/http/index.js';
import type { Call } from './call.js';
import { RELATED_TASK } from './messages.js';
import { invalidUpstreamResponse } from './upstream-errors.js';
import type { UpstreamIds } from './upstream-ids.js';

// Removes other users' tasks from the responses that a caller receives.

const placeOfCursor = ({ sessionOwner }: Call): string => `task cursor ${sessionOwner}`;

/** True for tasks/list and for listening streams. A client can also resume a tasks/list response with a GET. */
export function mayShowOthersTasks({ ctx, posted }: Call): boolean {
  return (
    ctx.method === 'GET' ||
    posted?.messages.some(({ method }) => method === 'tasks/list' || method === 'subscriptions/listen') === true
  );
}

/** The body to send upstream: the caller's body, with the cursor of a tasks/list decrypted. */
export async function withDecryptedCursor(call: Call): Promise<Buffer | undefined> {
  const { bytes, messages: [first] = [] } = call.posted ?? {};
  if (!bytes || first?.taskCursor === undefined) return bytes;
  const cursor = await call.store.keyring.unseal(placeOfCursor(call), first.taskCursor).catch(() => {
    throw new Failure('unknown_task', 'this user was given no list of tasks with this cursor');
  });
  const request = JSON.parse(new TextDecoder().decode(bytes));
  return Buffer.from(JSON.stringify({ ...request, params: { ...request.params, cursor } }));
}

export function isTaskList(message: unknown): message is { result: { tasks: unknown[]; nextCursor?: unknown } } {
  return isJsonObject(message) && isJsonObject(message.result) && Array.isArray(message.result.tasks);
}

/** The cursor is encrypted, because servers use the id of the page's last task, which may be another user's. */
export async function filterTaskList(call: Call, ids: UpstreamIds, text: string): Promise<string> {
  const answer = jsonOf(Buffer.from(text));
  if (!isTaskList(answer)) throw invalidUpstreamResponse('its list of tasks is not one JSON-RPC message');
  const { tasks, nextCursor } = answer.result;
  const owners = await ids.ownersOfTasks(
    tasks.map((task) => (isJsonObject(task) && typeof task.taskId === 'string' ? task.taskId : '')),
  );
  answer.result.tasks = tasks.filter((_, index) => owners[index] === 'caller');
  if (typeof nextCursor === 'string')
    answer.result.nextCursor = await call.store.keyring.seal(placeOfCursor(call), nextCursor);
  return JSON.stringify(answer);
}

function taskIdsIn({ method, params }: JsonObject): string[] {
  if (typeof method !== 'string' || !isJsonObject(params)) return [];
  const related = isJsonObject(params._meta) && params._meta[RELATED_TASK];
  const named = [method.startsWith('notifications/tasks') && params.taskId, isJsonObject(related) && related.taskId];
  return named.filter((each) => typeof each === 'string');
}

/** True if a notification or a request from the upstream names a task that the caller does not own. */
export async function mentionsOthersTask(call: Call, ids: UpstreamIds, messages: JsonObject[]): Promise<boolean> {
  const owners = await ids.ownersOfTasks(messages.flatMap(taskIdsIn));
  // A notification can arrive before the response that creates its task. Only a session proves ownership then.
  return owners.some((owner) => owner === 'another' || (owner === 'unknown' && !call.session));
}
