import { z } from 'zod';
import { digestOf } from '../../core/digest.js';
import { parse, text } from '../../core/fields.js';
import { decodeText } from '../../core/text.js';
import { exclusively, readFact, replaceFact } from '../../platform/database/facts.js';
import type { Db } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import type { BrandStyle, Logo } from '../../platform/pages/branding.js';

const FACT = 'branding';
const MAX_LOGO_BYTES = 256 * 1024;

const SIGNATURES = Object.entries({
  'image/png': /^89504e47/,
  'image/jpeg': /^ffd8ff/,
  'image/gif': /^47494638/,
  'image/webp': /^52494646.{8}57454250/,
});

/** By its content: a file's name, and the type that a browser derives from that, may say anything. */
function imageType(bytes: Buffer): string | undefined {
  const start = bytes.subarray(0, 12).toString('hex');
  const [type] = SIGNATURES.find(([, signature]) => signature.test(start)) ?? [];
  const markup = type ? '' : decodeText(bytes).trimStart();
  // Without its namespace, a browser shows none.
  const isSvg = markup.startsWith('<') && /<svg\s/.test(markup) && markup.includes('http://www.w3.org/2000/svg');
  return type ?? (isSvg && !/<html[\s>]/i.test(markup) ? 'image/svg+xml' : undefined);
}

const bytesOf = (dataUrl: string): Buffer => Buffer.from(dataUrl.slice(dataUrl.indexOf(',') + 1), 'base64');

export const asDataUrl = (bytes: Buffer): string =>
  `data:${imageType(bytes) ?? 'application/octet-stream'};base64,${bytes.toString('base64')}`;

export const logoSchema = z
  .string()
  .trim()
  .regex(/^data:[^,]*;base64,/, { message: 'must be a data URL, such as data:image/png;base64,…', abort: true })
  .refine((url) => bytesOf(url).length <= MAX_LOGO_BYTES, { message: 'must be at most 256 KiB', abort: true })
  .refine((url) => imageType(bytesOf(url)), 'must be a PNG, JPEG, GIF, WebP or SVG image');

export const brandingSchema = z.strictObject({
  name: text(100).optional(),
  color: text(20)
    .toLowerCase()
    .overwrite((color) => color.replace(/^#?(\w)(\w)(\w)$/, '$1$1$2$2$3$3').replace(/^#?/, '#'))
    .regex(/^#[\da-f]{6}$/, 'must be a hex code such as #3451d1')
    .optional(),
  logo: logoSchema.optional(),
});

export async function readStoredBranding(db: Db): Promise<z.output<typeof brandingSchema>> {
  return JSON.parse((await readFact(db, FACT)) ?? '{}');
}

function readLogo(dataUrl: string): Logo {
  const bytes = bytesOf(dataUrl);
  return { type: imageType(bytes) ?? '', bytes, version: digestOf(dataUrl).slice(0, 12) };
}

/** The name, logo and colour of the pages that users see. Every page needs it, so it is kept in memory. */
export class Branding {
  look: BrandStyle = {};
  readonly #db: Db;

  private constructor(db: Db) {
    this.#db = db;
  }

  static async open(db: Db): Promise<Branding> {
    const branding = new Branding(db);
    await branding.reload();
    return branding;
  }

  async reload(): Promise<void> {
    const { logo, ...rest } = await readStoredBranding(this.#db);
    this.look = { ...rest, logo: logo ? readLogo(logo) : undefined };
  }

  async update(db: Db, patch: JsonObject): Promise<void> {
    await exclusively(db, async (trx) => {
      const fields = parse(brandingSchema, { ...(await readStoredBranding(trx)), ...patch });
      await replaceFact(trx, FACT, JSON.stringify(fields));
    });
    await this.reload();
  }
}
