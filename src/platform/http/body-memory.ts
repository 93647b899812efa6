import { Failure } from '../../core/index.js';

/** A body above this size counts as large. No OAuth request is that large. */
export const MAX_BODY_BYTES = 64 * 1024;

// Shares of the total. Large bodies always leave room for small bodies, and one caller leaves room for other callers.
const LARGE_SHARE = 3 / 4;
const CALLER_SHARE = { large: 1 / 2, small: 1 / 8 };

type Size = keyof typeof CALLER_SHARE;

/** One request's part of the memory. */
export interface MemoryReservation {
  /** The most that one body could ever be given. */
  readonly most: number;
  /** Replaces the reserved amount. If there is no room, releases the whole reservation and returns false. */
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
  readonly #reserved = { large: 0, small: 0 };
  readonly #byCaller = new Map<string, number>();

  constructor(readonly limit: number) {}

  get held(): number {
    return this.#reserved.large + this.#reserved.small;
  }

  /** `callerOf` returns undefined if callers cannot be told apart. */
  open(callerOf: () => string | undefined): MemoryReservation {
    let release: (() => void) | undefined;
    return {
      most: this.limit * CALLER_SHARE.large,
      resize: (bytes, size = bytes > MAX_BODY_BYTES ? 'large' : 'small') => {
        release?.();
        release = bytes ? this.#reserve(bytes, size, callerOf()) : undefined;
        return !bytes || release !== undefined;
      },
    };
  }

  #reserve(bytes: number, size: Size, caller: string | undefined): (() => void) | undefined {
    const key = caller && `${size} ${caller}`;
    const isFull =
      this.held + bytes > this.limit ||
      (size === 'large' && this.#reserved.large + bytes > this.limit * LARGE_SHARE) ||
      (key && (this.#byCaller.get(key) ?? 0) + bytes > this.limit * CALLER_SHARE[size]);
    if (isFull) return undefined;
    this.#count(bytes, size, key);
    return () => this.#count(-bytes, size, key);
  }

  #count(change: number, size: Size, key: string | undefined): void {
    this.#reserved[size] += change;
    if (!key) return;
    const bytes = (this.#byCaller.get(key) ?? 0) + change;
    if (bytes) this.#byCaller.set(key, bytes);
    else this.#byCaller.delete(key);
  }
}
