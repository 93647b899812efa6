import { pipeline, Readable, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { excerpt, splitList } from '../../core/index.js';
import type { RawResponse } from '../receiver.js';
import { invalidUpstreamResponse } from '../upstream-errors.js';

// The gateway asks for no compression, but some servers and their proxies compress anyway.

interface Coding {
  /** How many bytes of its output the decoder may keep. */
  window: number;
  create: (() => Transform) | undefined;
}

const MAX_CODINGS = 2;
/** Some servers put their character set in this header. */
const NOT_COMPRESSED = ['identity', 'none', 'utf-8'];
const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH } = zlib.constants;
/** In Node 22.15 and later. */
const { createZstdDecompress: createZstd } = zlib as { createZstdDecompress?: (options: object) => Transform };
const ZSTD_WINDOW_LOG_MAX = 100;

// With these flush modes an empty body is not an error. HTTP itself detects a truncated body.
const GZIP: Coding = { window: 2 ** 15, create: () => zlib.createUnzip({ finishFlush: Z_SYNC_FLUSH }) };
const CODINGS = new Map<string, Coding>([
  ['gzip', GZIP],
  ['x-gzip', GZIP],
  ['deflate', GZIP],
  ['br', { window: 2 ** 24, create: () => zlib.createBrotliDecompress({ finishFlush: BROTLI_OPERATION_FLUSH }) }],
  // RFC 9659 limits the window to 8 MiB.
  ['zstd', { window: 2 ** 23, create: createZstd && (() => createZstd({ params: { [ZSTD_WINDOW_LOG_MAX]: 23 } })) }],
]);

async function* withNamedErrors(body: Readable, url: string): AsyncGenerator<Buffer> {
  try {
    yield* body;
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    if (!/^(Z_|ERR__ERROR_|ZSTD_)/.test(code)) throw error;
    throw invalidUpstreamResponse(`${url} sent a body that does not match its Content-Encoding: ${message}`);
  }
}

/** Returns a stream that is decoded no faster than it is read, or undefined if the body is not compressed. */
export function decompress(
  response: RawResponse,
  url: string,
): { body: AsyncIterable<Buffer>; decoderWindow: number } | undefined {
  const header = response.headers['content-encoding'];
  const names = splitList(header?.toLowerCase() ?? '').filter((name) => !NOT_COMPRESSED.includes(name));
  if (!names.length) return undefined;
  let [body, decoderWindow]: [Readable, number] = [
    Buffer.isBuffer(response.body) ? Readable.from([response.body]) : response.body,
    0,
  ];
  for (const name of names.reverse()) {
    const coding = CODINGS.get(name);
    if (!coding?.create || names.length > MAX_CODINGS) {
      throw invalidUpstreamResponse(
        `${url} answered with the Content-Encoding ${excerpt(header ?? '', 40)}; use gzip or none`,
      );
    }
    // An error also destroys the last stream of the pipeline, which reports the error.
    body = pipeline(body, coding.create(), () => undefined);
    decoderWindow += coding.window;
  }
  return { body: withNamedErrors(body, url), decoderWindow };
}
