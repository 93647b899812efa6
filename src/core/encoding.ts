import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';

/** UTF-8, or UTF-16 if a byte-order mark says so. */
export const decodeText = (bytes: Buffer): string => legacyHookDecode(bytes, 'utf-8');
