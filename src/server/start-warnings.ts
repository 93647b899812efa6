import { closestMatch } from '../core/index.js';
import { SETTING_NAMES } from '../interfaces/config-file/setting-names.js';
import type { Values } from '../interfaces/config-file/setting-sources.js';
import { networkFailure } from './http/admin-networks.js';
import type { Settings } from './settings.js';

const VARIABLES = [...SETTING_NAMES, 'CONFIG', 'NEW_MASTER_KEY', 'CLIENT_ID', 'CLIENT_SECRET', 'API_URL'];

/** Other programs, such as Kubernetes, also set variables with this prefix, so warn only about a likely typo. */
function misspelt(env: Values): string[] {
  return Object.keys(env).flatMap((variable) => {
    const name = /^POSTERN_(.+)/i.exec(variable)?.[1];
    const meant = name && closestMatch(name, VARIABLES);
    return meant && variable !== `POSTERN_${meant}` ? `${variable} is ignored; did you mean POSTERN_${meant}?` : [];
  });
}

/** Settings that are allowed, and probably not what was meant. */
export function startWarnings(env: Values, settings: Settings): string[] {
  const isBlocked = ['127.0.0.1', '::1'].every((address) => networkFailure(address, {}, settings));
  return [
    ...misspelt(env),
    ...(isBlocked ? ['POSTERN_ADMIN_NETWORKS lacks 127.0.0.1, so the postern command on this machine is refused'] : []),
  ];
}
