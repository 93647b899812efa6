import { Failure, isJsonObject, type JsonObject } from '../core/index.js';
import type { Tables } from '../platform/database/index.js';
import { BATCH } from '../platform/database/sweep.js';
import type { Call } from './call.js';
import type { RequestId } from './messages.js';

// Stores the owner of each id that an upstream gives to a caller: task ids, request states and its own request ids. A
// MAC, as used for session ids, could not tell who owns the tasks in an upstream's task list.

const DAY = 86_400_000;
/** Counted from the task's last use. */
const TASK_LIFETIME = 30 * DAY;

type Row = Tables['upstream_ids'];

export type Owner = 'caller' | 'another' | 'unknown';

/** Only the response that creates a task sets its owner. A response that just mentions a task does not. */
function createdTask({ task, taskId, resultType }: JsonObject): unknown {
  // The first form is from revision 2026-07-28, and the second from 2025-11-25.
  return resultType === 'task' ? taskId : isJsonObject(task) && task.taskId;
}

/** Checks and records the owners of upstream ids for one call. */
export class UpstreamIds {
  readonly #call: Call;

  constructor(call: Call) {
    this.#call = call;
  }

  /** Refuses a call that uses an id which was not given to its caller. */
  async check(): Promise<void> {
    const { posted, session } = this.#call;
    const messages = posted?.messages ?? [];
    if (messages.some(({ taskIds }) => taskIds?.length))
      await this.#requireTasks(messages.flatMap(({ taskIds = [] }) => taskIds));
    for (const { requestState, answers } of messages) {
      if (requestState !== undefined) await this.#require(this.#stateKey(requestState), 'requestState');
      // In a session, the upstream itself knows which client received its request.
      if (answers !== undefined && !session) await this.#require(this.#requestKey(answers), 'the id of a request');
    }
  }

  /** Must finish before the caller has the whole message, because their next call may go to another node. */
  async record({ id, method, result }: JsonObject): Promise<void> {
    const isRequest = method !== undefined && (typeof id === 'string' || typeof id === 'number');
    if (isRequest && !this.#call.session) await this.#save([this.#requestKey(id)], DAY);
    if (!isJsonObject(result)) return;
    const taskId = createdTask(result);
    if (typeof taskId === 'string') await this.#save(this.#taskKeys(taskId), TASK_LIFETIME);
    if (typeof result.requestState === 'string') await this.#save([this.#stateKey(result.requestState)], DAY);
  }

  async ownersOfTasks(taskIds: string[]): Promise<Owner[]> {
    return (await this.#findTasks(taskIds)).map((row) => this.#ownerOf(row));
  }

  #key(...parts: unknown[]): string {
    return this.#call.store.keyring.hash('upstream id', JSON.stringify([this.#call.resource.id, ...parts]));
  }

  /** Task ids may be unique only within a session, or may outlive the session. So the session's key comes first. */
  #taskKeys(taskId: string): string[] {
    return [...new Set([this.#call.session, ''])].map((session) => this.#key('task', session, taskId));
  }

  /** The key includes the caller, because two callers may be given the same state. */
  #stateKey(state: string): string {
    return this.#key('state', this.#call.caller.principal, state);
  }

  #requestKey(id: RequestId): string {
    return this.#key('request', id);
  }

  get #owner(): string {
    return this.#key('owner', this.#call.caller.principal);
  }

  #ownerOf(row: Row | undefined): Owner {
    if (!row) return 'unknown';
    return row.owner === this.#owner ? 'caller' : 'another';
  }

  async #require(key: string, what: string): Promise<void> {
    if (this.#ownerOf((await this.#find([key])).get(key)) !== 'caller')
      throw new Failure('invalid_message', `the message has ${what} that the MCP server did not send to this user`);
  }

  async #requireTasks(taskIds: string[]): Promise<void> {
    const tasks = await this.#findTasks(taskIds);
    if (!tasks.every((row) => this.#ownerOf(row) === 'caller'))
      throw new Failure('unknown_task', 'this user has started no task with this id');
    const soon = Date.now() + TASK_LIFETIME - DAY;
    await this.#extend(tasks.flatMap((row) => (row && row.expire_time < soon ? row.id : [])));
  }

  async #findTasks(taskIds: string[]): Promise<(Row | undefined)[]> {
    const keys = taskIds.map((taskId) => this.#taskKeys(taskId));
    const rows = await this.#find(keys.flat());
    return keys.map((each) => each.map((key) => rows.get(key)).find(Boolean));
  }

  async #find(keys: string[]): Promise<Map<string, Row>> {
    const found = new Map<string, Row>();
    for (let start = 0; start < keys.length; start += BATCH) {
      const query = this.#call.store.db
        .selectFrom('upstream_ids')
        .selectAll()
        .where('id', 'in', keys.slice(start, start + BATCH));
      for (const row of await query.execute()) if (row.expire_time > Date.now()) found.set(row.id, row);
    }
    return found;
  }

  /** An upstream may reuse an id after a restart. The id then belongs to the later caller. */
  async #save(keys: string[], lifetime: number): Promise<void> {
    const values = { owner: this.#owner, expire_time: Date.now() + lifetime };
    await this.#call.store.db
      .insertInto('upstream_ids')
      .values(keys.map((id) => ({ id, ...values })))
      .onConflict((conflict) => conflict.column('id').doUpdateSet(values))
      .execute();
  }

  async #extend(keys: string[]): Promise<void> {
    if (!keys.length) return;
    const values = { expire_time: Date.now() + TASK_LIFETIME };
    await this.#call.store.db.updateTable('upstream_ids').set(values).where('id', 'in', keys).execute();
  }
}
