import { Failure } from '../../core/failure.js';

/** A body above this is large. No OAuth request is. */
export const MAX_BODY_BYTES = 64 * 1024;

// Parts of the whole. Large bodies always leave room for small ones, and one caller for the others.
const ALL_LARGE = 3 / 4;
const ONE_CALLERS = { large: 1 / 2, small: 1 / 8 };

type Size = keyof typeof ONE_CALLERS;

/** One request's part of the memory. */
export interface MemoryReservation {
  /** The most that one body could ever be given. */
  readonly most: number;
  /** Holds this much in place of what it held. If there is no room, it holds nothing and says false. */
  resize(bytes: number, size?: Size): boolean;
}

export function overloaded(what: string, setting: string): Failure {
  return new Failure('overloaded', `Postern is at its limit of ${what}; try again shortly`, {
    hint: `if this is ordinary traffic, raise ${setting} or add a node`,
    headers: { 'Retry-After': '2' },
  });
}

/** Counts the bytes of bodies in flight, and says when there is no room for more. */
export class BodyMemory {
  readonly #held = { large: 0, small: 0 };
  readonly #byCaller = new Map<string, number>();

  constructor(readonly limit: number) {}

  get held(): number {
    return this.#held.large + this.#held.small;
  }

  /** `callerOf` gives undefined where callers cannot be told apart. */
  open(callerOf: () => string | undefined): MemoryReservation {
    let giveBack: (() => void) | undefined;
    return {
      most: this.limit * ONE_CALLERS.large,
      resize: (bytes, size = bytes > MAX_BODY_BYTES ? 'large' : 'small') => {
        giveBack?.();
        giveBack = bytes ? this.#take(bytes, size, callerOf()) : undefined;
        return !bytes || giveBack !== undefined;
      },
    };
  }

  #take(bytes: number, size: Size, caller: string | undefined): (() => void) | undefined {
    const key = caller && `${size} ${caller}`;
    const isFull =
      this.held + bytes > this.limit ||
      (size === 'large' && this.#held.large + bytes > this.limit * ALL_LARGE) ||
      (key && (this.#byCaller.get(key) ?? 0) + bytes > this.limit * ONE_CALLERS[size]);
    if (isFull) return undefined;
    this.#count(bytes, size, key);
    return () => this.#count(-bytes, size, key);
  }

  #count(change: number, size: Size, key: string | undefined): void {
    this.#held[size] += change;
    if (!key) return;
    const bytes = (this.#byCaller.get(key) ?? 0) + change;
    if (bytes) this.#byCaller.set(key, bytes);
    else this.#byCaller.delete(key);
  }
}
