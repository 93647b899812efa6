import type { Context } from 'koa';
import { Failure } from '../../../core/index.js';
import { asDataUrl } from '../../../modules/branding/logo.js';
import { Params, readBytes, readForm } from '../../../platform/http/index.js';

/** SAML metadata may have 1 MiB, which percent-encoding can triple. */
const MAX_FORM_BYTES = 4 * 1024 * 1024;
/** Far above the limit for a logo, so that a large photo gets a validation message beside the field. */
const MAX_UPLOAD_BYTES = 16 * 1024 * 1024;

/** Reads a posted dashboard form. An uploaded file becomes a data URL. */
export async function readPosted(ctx: Context): Promise<Params> {
  if (!ctx.is('multipart')) return readForm(ctx, MAX_FORM_BYTES);
  const body = new Uint8Array(await readBytes(ctx, MAX_UPLOAD_BYTES));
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
