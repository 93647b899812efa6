import type { Issue, Path } from '../../core/index.js';
import { Failure, MAX_REPORTED_ISSUES, printable, sentenceOf, unknownKey } from '../../core/index.js';
import { ConcurrentChange } from '../../management/operation.js';

/** Collects what is wrong with a configuration, so that it can all be reported at once. */
export class ValidationErrors {
  readonly #issues = new Map<string, Issue>();

  /** Throws when there are too many issues, which stops the validation. */
  add(issue: Issue): undefined {
    this.#issues.set(printable(String(sentenceOf(issue))), issue);
    if (this.#issues.size > MAX_REPORTED_ISSUES) this.throwIfAny();
  }

  /** Adds the issues of a Failure under the entry's `path`. Any other error is rethrown. */
  addFailure(path: Path, error: unknown): undefined {
    if (!(error instanceof Failure) || error instanceof ConcurrentChange) throw error;
    const issues: Issue[] = error.issues.length ? error.issues : [{ path: [], message: error.text, isSentence: true }];
    for (const issue of issues) {
      // A file is typed by hand, so an unknown key is most likely a typo.
      const message = issue.known ? unknownKey(String(issue.path.at(-1)), issue.known) : issue.message;
      this.add({ ...issue, message, path: [...path, ...issue.path] });
    }
  }

  /** The failure's message has a line for each issue. */
  throwIfAny(): void {
    if (!this.#issues.size) return;
    const lines = [...this.#issues.keys()].slice(0, MAX_REPORTED_ISSUES);
    if (this.#issues.size > lines.length) lines.push(`and more; only the first ${lines.length} mistakes are reported`);
    throw new Failure('invalid_argument', lines.join('\n'), {
      issues: [...this.#issues.values()].slice(0, MAX_REPORTED_ISSUES),
    });
  }
}
