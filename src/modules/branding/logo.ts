import { z } from 'zod';
import { decodeText, digestOf } from '../../core/index.js';
import type { Logo } from '../../platform/pages/branding.js';

const MAX_LOGO_BYTES = 256 * 1024;

/** For each format: how its files begin, in hex, and whether a file has its end. An interrupted download has not. */
const FORMATS: Record<string, { start?: RegExp; isComplete(bytes: Buffer): boolean }> = {
  'image/png': { start: /^89504e47/, isComplete: (bytes) => bytes.includes('49454e44ae426082', 0, 'hex') },
  // A thumbnail has an end marker of its own, so the marker must follow the last scan.
  'image/jpeg': {
    start: /^ffd8ff/,
    isComplete: (bytes) =>
      bytes.includes('ffda', 0, 'hex') && bytes.includes('ffd9', bytes.lastIndexOf('ffda', undefined, 'hex'), 'hex'),
  },
  'image/gif': {
    start: /^47494638/,
    isComplete: (bytes) => /003b(00|0a|0d)*$/.test(bytes.subarray(-32).toString('hex')),
  },
  'image/webp': { start: /^52494646.{8}57454250/, isComplete: (bytes) => bytes.length >= bytes.readUInt32LE(4) + 8 },
  'image/svg+xml': { isComplete: (bytes) => /<\/svg\s*>|<svg\s[^<]*\/>\s*$/.test(decodeText(bytes)) },
};

/** Detects the type from the content, because a file's name and the type that a browser reports can be wrong. */
function imageType(bytes: Buffer): string | undefined {
  const start = bytes.subarray(0, 12).toString('hex');
  const [type] = Object.entries(FORMATS).find(([, format]) => format.start?.test(start)) ?? [];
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
  .refine((url) => imageType(bytesOf(url)), { message: 'must be a PNG, JPEG, GIF, WebP or SVG image', abort: true })
  .refine(
    (url) => FORMATS[imageType(bytesOf(url)) ?? '']?.isComplete(bytesOf(url)),
    'is damaged: the end of the file is missing',
  );

export function readLogo(dataUrl: string): Logo {
  const bytes = bytesOf(dataUrl);
  return { type: imageType(bytes) ?? '', bytes, version: digestOf(dataUrl).slice(0, 12) };
}
