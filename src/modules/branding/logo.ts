import { z } from 'zod';
import { decodeText, digestOf } from '../../core/index.js';
import type { Logo } from '../../platform/pages/branding.js';

const MAX_LOGO_BYTES = 256 * 1024;

const SIGNATURES = Object.entries({
  'image/png': /^89504e47/,
  'image/jpeg': /^ffd8ff/,
  'image/gif': /^47494638/,
  'image/webp': /^52494646.{8}57454250/,
});

/** Detects the type from the content, because a file's name and the type that a browser reports can be wrong. */
function imageType(bytes: Buffer): string | undefined {
  const start = bytes.subarray(0, 12).toString('hex');
  const [type] = SIGNATURES.find(([, signature]) => signature.test(start)) ?? [];
  const markup = type ? '' : decodeText(bytes).trimStart();
  // Browsers don't display an SVG that lacks the namespace.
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

export function readLogo(dataUrl: string): Logo {
  const bytes = bytesOf(dataUrl);
  return { type: imageType(bytes) ?? '', bytes, version: digestOf(dataUrl).slice(0, 12) };
}
