import { Failure } from '../core/failure.js';
import { isJsonObject, type JsonObject } from '../core/json.js';
import { BATCH } from '../platform/database/sweep.js';
import type { Tables } from '../platform/database/tables.js';
import type { Call } from './call.js';
import type { RequestId } from './messages.js';

// The ids inside messages that an upstream gives to one caller: tasks, request states and its own requests. They are
// recorded with their owner. A MAC, as on a session id, could not tell whose tasks those in an upstream's list are.

const DAY = 86_400_000;
/** From its last use. */
const TASK_LIFE = 30 * DAY;

type Row = Tables['upstream_ids'];

export type Owner = 'caller' | 'another' | 'unknown';

/** Only the answer that creates a task gives it an owner. One that mentions a task does not. */
function createdTask({ task, taskId, resultType }: JsonObject): unknown {
  // In revision 2026-07-28, and in 2025-11-25.
  return resultType === 'task' ? taskId : isJsonObject(task) && task.taskId;
}

/** Who owns which id, as one call sees it. */
export class UpstreamIds {
  readonly #call: Call;

  constructor(call: Call) {
    this.#call = call;
  }

  /** Refuses a call that uses an id which was not given to its caller. */
  async check(): Promise<void> {
    const { posted, session } = this.#call;
    const messages = posted?.messages ?? [];
    const taskIds = messages.flatMap(({ taskIds = [] }) => taskIds);
    const tasks = await this.#findTasks(taskIds);
    if (!tasks.every((row) => this.#ownerOf(row) === 'caller'))
      throw new Failure('unknown_task', 'this user has started no task with this id');
    const soon = Date.now() + TASK_LIFE - DAY;
    await this.#extend(tasks.flatMap((row) => (row && row.expire_time < soon ? row.id : [])));

    for (const { requestState, answers } of messages) {
      if (requestState !== undefined) await this.#require(this.#stateKey(requestState), 'requestState');
      // In a session, the upstream itself knows whom it asked.
      if (answers !== undefined && !session) await this.#require(this.#requestKey(answers), 'the id of a request');
    }
  }

  /** Must be done before the caller has all of the message, since their next call may go to another node. */
  async record({ id, method, result }: JsonObject): Promise<void> {
    const isRequest = method !== undefined && (typeof id === 'string' || typeof id === 'number');
    if (isRequest && !this.#call.session) await this.#save([this.#requestKey(id)], DAY);
    if (!isJsonObject(result)) return;
    const taskId = createdTask(result);
    if (typeof taskId === 'string') await this.#save(this.#taskKeys(taskId), TASK_LIFE);
    if (typeof result.requestState === 'string') await this.#save([this.#stateKey(result.requestState)], DAY);
  }

  async ownersOfTasks(taskIds: string[]): Promise<Owner[]> {
    return (await this.#findTasks(taskIds)).map((row) => this.#ownerOf(row));
  }

  #key(...parts: unknown[]): string {
    return this.#call.store.keyring.hash('upstream id', JSON.stringify([this.#call.resource.id, ...parts]));
  }

  /** An upstream may number tasks anew in each session, or let them outlive it. So the session's own row counts first. */
  #taskKeys(taskId: string): string[] {
    return [...new Set([this.#call.session, ''])].map((session) => this.#key('task', session, taskId));
  }

  /** Two callers may well be given the same state. */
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

  /** An upstream that has restarted may give an id out again. It then belongs to the later caller. */
  async #save(keys: string[], life: number): Promise<void> {
    const values = { owner: this.#owner, expire_time: Date.now() + life };
    await this.#call.store.db
      .insertInto('upstream_ids')
      .values(keys.map((id) => ({ id, ...values })))
      .onConflict((conflict) => conflict.column('id').doUpdateSet(values))
      .execute();
  }

  async #extend(keys: string[]): Promise<void> {
    if (!keys.length) return;
    const values = { expire_time: Date.now() + TASK_LIFE };
    await this.#call.store.db.updateTable('upstream_ids').set(values).where('id', 'in', keys).execute();
  }
}
