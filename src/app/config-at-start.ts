import type { Logger } from 'pino';
import type { Authority } from '../tokens/authority.js';
import type { Settings } from './settings.js';

/** `readSettings` refuses POSTERN_CONFIG, so there are no objects to apply. */
export async function applyAtStart(_authority: Authority, _settings: Settings, _log: Logger): Promise<void> {}
