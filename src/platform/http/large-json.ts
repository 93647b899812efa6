import { setImmediate } from 'node:timers/promises';
import type { Context } from 'koa';
import { Assembler } from 'stream-json/core/assembler.js';
import { jsonParser } from 'stream-json/core/parser.js';
import type { JsonObject } from '../../core/index.js';
import { counted, Failure, isJsonObject, isStorable, MAX_JSON_DEPTH, unstorable } from '../../core/index.js';
import { readText } from './input.js';

/** Characters that are parsed before other requests get their turn. */
const CHUNK = 32 * 1024;
/** A value takes far more memory than its text, so the limit on bytes is not enough. */
const MAX_VALUES = 2_000_000;
const MAX_LIST_LENGTH = 200_000;

const overLimit = (what: string): Failure => new Failure('malformed_request', `the JSON ${what}`);

/** Like `readJson`, for a body of many megabytes, on which JSON.parse would block the server. */
export async function readLargeJson(ctx: Context, limit: number): Promise<JsonObject> {
  const text = await readText(ctx, limit);
  const [tokenize, assembler] = [jsonParser({ streamValues: false, maxDepth: Infinity }), new Assembler()];
  let values = 0;
  function read(chunk: string): void {
    let tokens: ReturnType<typeof tokenize>;
    try {
      tokens = tokenize(chunk);
    } catch {
      throw new Failure('malformed_request', 'the body is not valid JSON');
    }
    for (const token of typeof tokens === 'symbol' ? [] : tokens.values) {
      if ('value' in token && typeof token.value === 'string' && !isStorable(token.value))
        throw unstorable([...assembler.path, assembler.key ?? []].flat().join('.'));
      const { current, depth } = assembler.consume(token);
      if (!/^(end|key)/.test(token.name) && ++values > MAX_VALUES)
        throw overLimit(`has more than the limit of ${counted(MAX_VALUES, 'value')}`);
      if (Array.isArray(current) && current.length > MAX_LIST_LENGTH)
        throw overLimit(`has a list with more than the limit of ${counted(MAX_LIST_LENGTH)} entries`);
      if (depth > MAX_JSON_DEPTH) throw overLimit(`is nested deeper than the limit of ${MAX_JSON_DEPTH} levels`);
    }
  }
  for (let start = 0; start < text.length; start += CHUNK) await setImmediate(read(text.slice(start, start + CHUNK)));
  if (!assembler.done) throw new Failure('malformed_request', 'the body is not valid JSON');
  if (!isJsonObject(assembler.current)) throw new Failure('malformed_request', 'the body must be a JSON object');
  return assembler.current;
}
