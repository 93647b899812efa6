import { LRUCache } from 'lru-cache';
import { excerpt, Failure, shellWord } from '../../core/index.js';
import { type Client, type ClientFields, findClient } from '../../modules/clients/clients.js';
import { storeDocument, withdrawDocument } from '../../modules/clients/documents.js';
import { findResourceByTarget } from '../../modules/resources/resources.js';
import type { Trace } from '../../platform/events/trace.js';
import { FetchError, fetchJson } from '../../platform/outbound/guarded-fetch.js';
import type { Authority } from '../tokens/authority.js';
import { documentUrlProblem, readDocument } from './tolerance/document.js';

const HOUR = 3_600_000;
/** How long a copy is fresh: what Cache-Control says, within these bounds. */
const FRESH = { min: 1000, default: HOUR, max: 24 * HOUR };
/** How long after its fetch a cached copy may be used while the host does not respond. */
const MAX_STALE_AGE = 7 * 24 * HOUR;
/** The pause after a failed fetch, so that a host that hangs delays few of its client's requests. */
const RETRY_INTERVAL = 30_000;
/** The minimum time between fetches forced by an unknown redirect URI, or after an invalid document. */
const MIN_INTERVAL = 2000;
const MAX_CONCURRENT_FETCHES = 100;

const isUnavailable = (error: unknown): error is Failure =>
  error instanceof Failure && error.reason === 'metadata_document_unavailable';

function fetchFailure(id: string, { kind, message }: FetchError): Failure {
  if (kind === 'gone')
    return new Failure('metadata_document_invalid', `there is no metadata document at ${id}: ${message}`);
  // Only the operator sees the cause, because it would tell an outsider about the internal network.
  const pin = `curl -fsSL ${shellWord(id)} | postern clients pin ${shellWord(id)} --file -`;
  return new Failure('metadata_document_unavailable', `the metadata document ${id} cannot be fetched`, {
    hint: kind === 'refused' ? message : `${message}; to use a copy that your own computer fetches, run: ${pin}`,
  });
}

/** Fetches and caches the metadata documents of clients whose id is a URL. */
export class ClientDocuments {
  readonly #authority: Authority;
  readonly #allowHosts: string[];
  readonly #running = new Map<string, Promise<Client>>();
  readonly #failures = new LRUCache<string, { time: number; error: unknown }>({ max: 1000 });

  constructor(authority: Authority, allowHosts: string[]) {
    this.#authority = authority;
    this.#allowHosts = allowHosts;
  }

  /** The client as its document now describes it. `mayBeStale`: the cached copy lacks something the request needs. */
  async current(trace: Trace, id: string, stored: Client | undefined, mayBeStale = false): Promise<Client> {
    const { time = 0, expireTime = 0, isPinned = false } = stored?.fields.copy ?? {};
    const isFresh = Date.now() < expireTime;
    if (stored && (isPinned || (isFresh && (!mayBeStale || Date.now() < time + MIN_INTERVAL)))) return stored;

    const canUseStale = stored && Date.now() < time + MAX_STALE_AGE;
    const latest = stored && this.#failures.get(id);
    const isBackingOff =
      latest && Date.now() < latest.time + (isUnavailable(latest.error) ? RETRY_INTERVAL : MIN_INTERVAL);
    try {
      if (isBackingOff) throw latest.error;
      return await this.#refresh(id);
    } catch (error) {
      if (stored && !isBackingOff) this.#failures.set(id, { time: Date.now(), error });
      // Anyone can force a fetch, so a failed fetch must not invalidate a copy that is still fresh.
      if (stored && isFresh && error instanceof Failure) return stored;
      if (time && error instanceof Failure && !isUnavailable(error))
        await this.#authority.cache.change((trx) => withdrawDocument(trx, id));
      if (!canUseStale || !isUnavailable(error)) throw error;
      const hint = `a copy stands in until ${new Date(time + MAX_STALE_AGE).toISOString()}; ${error.hint}`;
      if (!isBackingOff) this.#authority.activity.failed(trace, 'client.fetch', error.with({ hint }));
      return stored;
    }
  }

  /** The fields to pin: from `document` if given, else from the client's URL, else from the last valid copy. */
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
    const problem =
      documentUrlProblem(id) ??
      (new URL(id).origin === base || (await findResourceByTarget(store.db, base, id))
        ? "is Postern's own, or a resource's"
        : undefined);
    if (!problem) return;
    throw new Failure('metadata_document_invalid', `the client_id ${excerpt(id)} ${problem}`, {
      hint: 'a client_id that is a URL must be the https address of a JSON document, such as https://app.example.com/client.json',
    });
  }

  async #fetch(id: string): Promise<{ fields: ClientFields; lifetime: number }> {
    const { json, maxAge } = await fetchJson(id, { isTrusted: false, allowHosts: this.#allowHosts }).catch(
      (error: FetchError) => {
        throw fetchFailure(id, error);
      },
    );
    const lifetime = Math.min(Math.max(maxAge === undefined ? FRESH.default : maxAge * 1000, FRESH.min), FRESH.max);
    return { fields: readDocument(id, json), lifetime };
  }

  /** Requests for one document share one fetch. */
  #refresh(id: string): Promise<Client> {
    let running = this.#running.get(id);
    if (running) return running;
    if (this.#running.size >= MAX_CONCURRENT_FETCHES) {
      throw fetchFailure(id, new FetchError('failed', 'too many documents are being fetched at once'));
    }
    running = this.#checkUrl(id)
      .then(() => this.#fetch(id))
      .then(({ fields, lifetime }) => this.#authority.cache.change((trx) => storeDocument(trx, id, fields, lifetime)))
      .finally(() => this.#running.delete(id));
    this.#running.set(id, running);
    return running;
  }
}
