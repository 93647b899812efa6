import { isDeepStrictEqual } from 'node:util';
import { Failure } from '../../../core/failure.js';
import { readFact, replaceFact } from '../../../platform/database/facts.js';
import type { WriteGuard } from '../../../platform/database/write-guard.js';
import { DashboardRequest } from '../request.js';
import type { ReadStored, Stored } from './stored.js';

// A form looks for conflicts before its change begins. This makes sure that what it saw still holds when the change is written.

const ATTEMPTS = 5;

class Overtaken extends Error {}

export interface Attempt {
  /** Its calls to the API change nothing unless the object is still as `stored`. */
  request: DashboardRequest;
  stored: Stored;
  /** Whether the object is now as this very submission left it, as after a double click. */
  isRepeated(): Promise<boolean>;
}

/** The API may store a value in another spelling than was typed, so only a record can tell a repeat from a conflict. */
function receiptOf({ services, ctx, form }: DashboardRequest, { record }: Stored): string {
  const opened = form.get('opened');
  const typed = [...new URLSearchParams(opened).keys()].map((name) => form.typed(name));
  // A keyed hash, since a secret may have been typed.
  return services.store.keyring.hash('form', JSON.stringify([ctx.path, opened, typed, record]));
}

/** Runs `submit`, and runs it again if someone changed the object between its start and its write. */
export async function guardSave(
  outer: DashboardRequest,
  readStored: ReadStored,
  submit: (attempt: Attempt) => Promise<void>,
): Promise<void> {
  const { services, ctx, signedIn, form, mustSetUpFactor, db } = outer;
  const lastSave = `last save ${signedIn.operator.id}`;
  async function isRepeated(): Promise<boolean> {
    const receipt = receiptOf(outer, await readStored(db, outer));
    return (await readFact(db, lastSave)) === receipt;
  }

  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const stored = await readStored(db, outer);
    let expected = stored;
    const guard: WriteGuard = async (trx, write) => {
      if (!isDeepStrictEqual(await readStored(trx, outer), expected)) throw new Overtaken();
      const result = await write();
      expected = await readStored(trx, outer);
      await replaceFact(trx, lastSave, receiptOf(outer, expected));
      return result;
    };
    const apiAs: typeof services.apiAs = (author) => services.apiAs(author, guard);
    const request = new DashboardRequest({ ...services, apiAs }, ctx, signedIn, form, mustSetUpFactor);
    try {
      return await submit({ request, stored, isRepeated });
    } catch (error) {
      if (!(error instanceof Overtaken)) throw error;
    }
  }
  throw new Failure('conflict', 'others keep changing this, so nothing was saved; go back, and save again');
}
