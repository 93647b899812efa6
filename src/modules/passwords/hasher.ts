import { availableParallelism } from 'node:os';
import pLimit from 'p-limit';
import { Failure, newSecret } from '../../core/index.js';

// OWASP's first choice for argon2id. A hash includes its own parameters, so the cost can be raised later.
const COST = { memoryCost: 19 * 1024, timeCost: 2, parallelism: 1 };
const MAX_WAITING = 50;

type Argon2 = typeof import('argon2');

// Loaded at first use, since most servers have no passwords.
const library = async (): Promise<Argon2> => (await import('argon2')).default;

/** One password can be typed as several sequences of code points. */
const canonical = (password: string): string => password.normalize('NFKC');

/** Runs only a few argon2id jobs at a time, because token signing uses the same threads and must never wait for them. */
export class PasswordHasher {
  readonly #queue = pLimit(availableParallelism() > 3 ? 2 : 1);
  #decoy: Promise<string> | undefined;

  hash(password: string): Promise<string> {
    return this.#run((argon2) => argon2.hash(canonical(password), { ...COST, type: argon2.argon2id }));
  }

  /** Does the same work when there is no hash, so that the response time does not reveal who has an account. */
  async verify(hash: string | undefined, password: string): Promise<boolean> {
    this.#decoy ??= library().then((argon2) => argon2.hash(newSecret(), { ...COST, type: argon2.argon2id }));
    const decoy = await this.#decoy;
    return (await this.#run((argon2) => argon2.verify(hash ?? decoy, canonical(password)))) && hash !== undefined;
  }

  async #run<T>(work: (argon2: Argon2) => Promise<T>): Promise<T> {
    const argon2 = await library();
    if (this.#queue.pendingCount < MAX_WAITING) return this.#queue(() => work(argon2));
    throw new Failure('rate_limited', `more than ${MAX_WAITING} password checks are waiting; try again in a moment`, {
      hint: 'someone may be guessing passwords from many addresses',
      headers: { 'Retry-After': '2' },
    });
  }
}
