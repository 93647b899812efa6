import { digestOf } from '../core/digest.js';
import { readFact, replaceFact } from '../platform/database/facts.js';
import type { Call, Context } from './operation.js';

// Keeps a form from undoing a change that its operator has not seen.

export interface Version {
  /** It changes whenever the object does. */
  version: string;
  /** The object is as this same submission left it, as after a double click. */
  isRepeat: boolean;
}

/** The object has changed since `inspect` answered. */
export class StaleVersion extends Error {}

const versionOf = (stored: unknown): string => digestOf(JSON.stringify(stored));
const factOf = ({ actor }: Context): string => `last save ${actor.id}`;

/** A value may be stored in another spelling than was typed, so only a receipt can tell a repeat from a conflict. */
function receiptOf({ store }: Context, submission: string, stored: unknown): string {
  // A keyed hash, since a secret may have been typed.
  return store.keyring.hash('form', submission + versionOf(stored));
}

export async function readVersion(context: Context, stored: unknown, { precondition }: Call): Promise<Version> {
  const receipt = precondition && receiptOf(context, precondition.submission, stored);
  const isRepeat = receipt !== undefined && receipt === (await readFact(context.db, factOf(context)));
  return { version: versionOf(stored), isRepeat };
}

/** Call it with the lock held, before the write. */
export function checkVersion({ precondition }: Call, stored: unknown): void {
  if (precondition && precondition.version !== versionOf(stored)) throw new StaleVersion();
}

export async function storeReceipt(context: Context, { precondition }: Call, stored: unknown): Promise<void> {
  if (precondition) await replaceFact(context.db, factOf(context), receiptOf(context, precondition.submission, stored));
}
