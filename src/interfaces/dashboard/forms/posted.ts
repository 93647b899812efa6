import type { Context } from 'koa';
import { Failure } from '../../../core/index.js';
import { asDataUrl } from '../../../modules/branding/logo.js';
import { Params, readBytes, readForm } from '../../../platform/http/index.js';

/** SAML metadata may have 1 MiB, which percent-encoding can triple. */
const MAX_FORM_BYTES = 4 * 1024 * 1024;
/** Enough for a logo, an earlier logo that the form has kept, and enough of a larger file to show that it is too large. */
const MAX_UPLOAD_BYTES = 1024 * 1024;

/** A larger upload is cut off, so that the fields before the file are kept, and the file's field reports its size. */
async function readUpload(ctx: Context): Promise<Uint8Array<ArrayBuffer>> {
  const bytes = await readBytes(ctx, MAX_UPLOAD_BYTES, true);
  // The first line of the body is its boundary.
  const end = bytes.length < MAX_UPLOAD_BYTES ? '' : `\r\n${bytes.toString('latin1', 0, bytes.indexOf('\r\n'))}--\r\n`;
  return new Uint8Array(Buffer.concat([bytes, Buffer.from(end, 'latin1')]));
}

/** Reads a posted dashboard form. An uploaded file becomes a data URL. */
export async function readPosted(ctx: Context, limit = MAX_FORM_BYTES): Promise<Params> {
  if (!ctx.is('multipart')) return readForm(ctx, limit);
  const body = await readUpload(ctx);
  const parts = await new Response(body, { headers: { 'Content-Type': ctx.get('content-type') } })
    .formData()
    .catch(() => {
      throw new Failure('malformed_request', 'the body is not valid multipart/form-data');
    });
  const form = new URLSearchParams();
  for (const [name, part] of parts) {
    if (typeof part === 'string') form.append(name, part);
    else form.append(name, part.name ? asDataUrl(Buffer.from(await part.arrayBuffer())) : '');
  }
  return new Params(form.toString());
}

/** More than any form has. Without a limit, a short request could name one long value many times. */
const MAX_FIELDS = 200;

/** The input of each field that the form says it has. */
export function postedFields(form: Params): [name: string, typed: string[]][] {
  const names = new Set(new URLSearchParams(form.get('opened')).keys());
  return [...names].slice(0, MAX_FIELDS).map((name) => [name, form.typed(name)]);
}
