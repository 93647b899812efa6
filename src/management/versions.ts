import { digestOf } from '../core/index.js';
import { readFact, replaceFact } from '../platform/database/index.js';
import type { Call, Context } from './operation.js';

// Optimistic locking: stops a form from overwriting a change that the operator has not seen.

export interface Version {
  /** Changes whenever the object changes. */
  version: string;
  /** The same submission was already saved and nothing has changed since, as after a double click. */
  isRepeat: boolean;
}

/** The object has changed since `inspect` returned its version. */
export class StaleVersion extends Error {}

const versionOf = (stored: unknown): string => digestOf(JSON.stringify(stored));
const factOf = ({ actor }: Context): string => `last save ${actor.id}`;

/** Saving may normalize a value, so comparing values can't detect a repeated submission. A stored receipt can. */
function receiptOf({ store }: Context, submission: string, stored: unknown): string {
  // The hash is keyed because the submission may contain a secret.
  return store.keyring.hash('form', submission + versionOf(stored));
}

export async function readVersion(context: Context, stored: unknown, { precondition }: Call): Promise<Version> {
  const receipt = precondition && receiptOf(context, precondition.submission, stored);
  const isRepeat = receipt !== undefined && receipt === (await readFact(context.db, factOf(context)));
  return { version: versionOf(stored), isRepeat };
}

/** Call this after locking the object and before writing it. */
export function checkVersion({ precondition }: Call, stored: unknown): void {
  if (precondition && precondition.version !== versionOf(stored)) throw new StaleVersion();
}

export async function storeReceipt(context: Context, { precondition }: Call, stored: unknown): Promise<void> {
  if (precondition) await replaceFact(context.db, factOf(context), receiptOf(context, precondition.submission, stored));
}
