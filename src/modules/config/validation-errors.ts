import { Failure } from '../../core/failure.js';
import { InvalidFields, invalid } from '../../core/fields.js';
import { printable } from '../../core/text.js';

const MOST_TOLD = 100;

/** What is wrong with a configuration. Each sentence begins with a path, such as `resources[2].scopes`. */
export class Mistakes {
  readonly #sentences = new Set<string>();

  /** The message begins with a field of the entry at `at`. */
  add(at: string, message: string): void {
    this.#sentences.add(printable(`${at}${at && /^[\w$]/.test(message) ? '.' : ''}${message}`));
  }

  /** Takes a refusal for a mistake, and throws anything else. */
  take(at: string, error: unknown): undefined {
    if (!(error instanceof Failure)) throw error;
    // An entry's id cannot be left out, as it can in a call.
    const messages = error instanceof InvalidFields ? error.all() : [error.message.replace(/, or leave it out$/, '')];
    for (const message of messages) this.add(at, message);
  }

  /** The failure's message has a line for each. */
  throwIfAny(): void {
    const all = [...this.#sentences];
    const more = all.length > MOST_TOLD ? [`and ${all.length - MOST_TOLD} more mistakes`] : [];
    if (all.length) throw invalid([...all.slice(0, MOST_TOLD), ...more].join('\n'));
  }
}
