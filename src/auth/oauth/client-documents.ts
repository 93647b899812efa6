import { LRUCache } from 'lru-cache';
import { Failure } from '../../core/failure.js';
import { excerpt, shellWord } from '../../core/text.js';
import { type Client, type ClientFields, findClient } from '../../modules/clients/clients.js';
import { storeDocument, withdrawDocument } from '../../modules/clients/documents.js';
import { findResourceByTarget } from '../../modules/resources/resources.js';
import type { Trace } from '../../platform/events/trace.js';
import { FetchError, fetchJson } from '../../platform/outbound/guarded-fetch.js';
import type { Authority } from '../tokens/authority.js';
import { documentUrlFault, readDocument } from './tolerance/document.js';

const HOUR = 3_600_000;
/** How long a copy is fresh: what Cache-Control says, within these bounds. */
const FRESH = { least: 1000, unsaid: HOUR, most: 24 * HOUR };
/** How long after it was fetched a copy stands in for a host that does not answer. */
const MAX_STALE_AGE = 7 * 24 * HOUR;
/** So that a host that hangs holds up few of its client's requests. */
const RETRY_INTERVAL = 30_000;
/** Between two fetches that a request can force: for a redirect URI that the copy lacks, or after a bad document. */
const MIN_INTERVAL = 2000;
const MAX_FETCHES_AT_ONCE = 100;

const isUnavailable = (error: unknown): error is Failure =>
  error instanceof Failure && error.reason === 'metadata_document_unavailable';

function unfetchable(id: string, { kind, message }: FetchError): Failure {
  if (kind === 'gone')
    return new Failure('metadata_document_invalid', `there is no metadata document at ${id}: ${message}`);
  // The cause is for the operator alone: it would tell a stranger what the network holds.
  const pin = `curl -fsSL ${shellWord(id)} | postern clients pin ${shellWord(id)} --file -`;
  return new Failure('metadata_document_unavailable', `the metadata document ${id} cannot be fetched`, {
    hint: kind === 'refused' ? message : `${message}; to use a copy that your own computer fetches, run: ${pin}`,
  });
}

/** Clients that are named by the URL of their metadata. */
export class ClientDocuments {
  readonly #authority: Authority;
  readonly #allowHosts: string[];
  readonly #running = new Map<string, Promise<Client>>();
  readonly #failures = new LRUCache<string, { time: number; error: unknown }>({ max: 1000 });

  constructor(authority: Authority, allowHosts: string[]) {
    this.#authority = authority;
    this.#allowHosts = allowHosts;
  }

  /** The client as its document now describes it. `isDoubted` says that the copy lacks something the request needs. */
  async current(trace: Trace, id: string, stored: Client | undefined, isDoubted = false): Promise<Client> {
    const { time = 0, expireTime = 0, isPinned = false } = stored?.fields.copy ?? {};
    const isFresh = Date.now() < expireTime;
    if (stored && (isPinned || (isFresh && (!isDoubted || Date.now() < time + MIN_INTERVAL)))) return stored;

    const standsIn = stored && Date.now() < time + MAX_STALE_AGE;
    const latest = stored && this.#failures.get(id);
    const isResting =
      latest && Date.now() < latest.time + (isUnavailable(latest.error) ? RETRY_INTERVAL : MIN_INTERVAL);
    try {
      if (isResting) throw latest.error;
      return await this.#refresh(id);
    } catch (error) {
      if (stored && !isResting) this.#failures.set(id, { time: Date.now(), error });
      // Anyone can raise a doubt, so it must not cost a copy that is still fresh.
      if (stored && isFresh && error instanceof Failure) return stored;
      if (time && error instanceof Failure && !isUnavailable(error))
        await withdrawDocument(this.#authority.store.db, id);
      if (!standsIn || !isUnavailable(error)) throw error;
      const hint = `a copy stands in until ${new Date(time + MAX_STALE_AGE).toISOString()}; ${error.hint}`;
      if (!isResting) this.#authority.activity.failed(trace, 'client.fetch', error.with({ hint }));
      return stored;
    }
  }

  /** Fixes a client to this document; without one, to what its URL serves now, or else to the last good copy. */
  async readForPinning(id: string, document: unknown): Promise<ClientFields> {
    const { db } = this.#authority.store;
    await this.#checkUrl(id);
    if (document !== undefined) return readDocument(id, document);
    const { fields } = await this.#fetch(id).catch(async (error: unknown) => {
      const stored = await findClient(db, id);
      if (!isUnavailable(error)) throw error;
      if (stored?.fields.copy?.time) return stored;
      throw new Failure(error.reason, `${error.message}: ${error.hint}`, { hint: error.hint });
    });
    return fields;
  }

  async #checkUrl(id: string): Promise<void> {
    const { base, store } = this.#authority;
    // A client's id is the audience of its ID tokens, which a careless resource might then accept.
    const fault =
      documentUrlFault(id) ??
      (new URL(id).origin === base || (await findResourceByTarget(store.db, base, id))
        ? "is Postern's own, or a resource's"
        : undefined);
    if (!fault) return;
    throw new Failure('metadata_document_invalid', `the client_id ${excerpt(id)} ${fault}`, {
      hint: 'a client_id that is a URL must be the https address of a JSON document, such as https://app.example.com/client.json',
    });
  }

  async #fetch(id: string): Promise<{ fields: ClientFields; lifetime: number }> {
    const { json, maxAge } = await fetchJson(id, { isTrusted: false, allowHosts: this.#allowHosts }).catch(
      (error: FetchError) => {
        throw unfetchable(id, error);
      },
    );
    const lifetime = Math.min(Math.max(maxAge === undefined ? FRESH.unsaid : maxAge * 1000, FRESH.least), FRESH.most);
    return { fields: readDocument(id, json), lifetime };
  }

  /** Requests for one document share one fetch. */
  #refresh(id: string): Promise<Client> {
    let running = this.#running.get(id);
    if (running) return running;
    if (this.#running.size >= MAX_FETCHES_AT_ONCE) {
      throw unfetchable(id, new FetchError('failed', 'too many documents are being fetched at once'));
    }
    running = this.#checkUrl(id)
      .then(() => this.#fetch(id))
      .then(({ fields, lifetime }) => storeDocument(this.#authority.store.db, id, fields, lifetime))
      .finally(() => this.#running.delete(id));
    this.#running.set(id, running);
    return running;
  }
}
