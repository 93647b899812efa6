import { Failure } from '../../core/index.js';

/** Milliseconds. */
export interface Deadlines {
  headers: number;
  /** From the end of the headers. */
  body: number;
  /** For a connection with no request open. */
  idle: number;
  /** For a silent event stream. After this time, the gateway sends a keep-alive comment. */
  silence: number;
  /** For open requests, once the server is told to stop. */
  drain: number;
  /** For the whole shutdown. */
  shutdown: number;
}

export const DEADLINES: Deadlines = {
  headers: 10_000,
  body: 30_000,
  // Longer than the 60 s of common load balancers, which could otherwise reuse a connection while we close it.
  idle: 65_000,
  // Some proxies cut a stream after 30 s.
  silence: 20_000,
  drain: 10_000,
  shutdown: 15_000,
};

/** How often deadlines are checked. */
export const checkInterval = ({ headers }: Deadlines): number => Math.ceil(headers / 10);

export function tooSlow(part: 'headers' | 'body', deadlines: Deadlines): Failure {
  return new Failure('request_timeout', `the ${part} did not arrive within the limit of ${deadlines[part] / 1000} s`);
}

/** Undefined if the time runs out first. The work is not stopped. */
export async function within<T>(time: number, work: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<undefined>((resolve) => {
    timer = setTimeout(resolve, Math.max(0, time), undefined);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}
