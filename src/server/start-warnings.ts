import { nearest } from '../core/spelling.js';
import { SETTING_NAMES } from '../interfaces/config-file/setting-names.js';
import type { Values } from '../interfaces/config-file/setting-sources.js';
import { networkFault } from './http/admin-networks.js';
import type { Settings } from './settings.js';

const VARIABLES = [...SETTING_NAMES, 'CONFIG', 'NEW_MASTER_KEY', 'CLIENT_ID', 'CLIENT_SECRET', 'API_URL'];

/** Other programs set variables of this prefix too, Kubernetes for one, so only a near miss is worth a word. */
function misspelt(env: Values): string[] {
  return Object.keys(env).flatMap((variable) => {
    const name = /^POSTERN_(.+)/i.exec(variable)?.[1];
    const meant = name && nearest(name, VARIABLES);
    return meant && variable !== `POSTERN_${meant}` ? `${variable} is ignored; did you mean POSTERN_${meant}?` : [];
  });
}

/** Settings that are allowed, and probably not what was meant. */
export function startWarnings(env: Values, settings: Settings): string[] {
  const isShutOut = ['127.0.0.1', '::1'].every((address) => networkFault(address, {}, settings));
  return [
    ...misspelt(env),
    ...(isShutOut ? ['POSTERN_ADMIN_NETWORKS lacks 127.0.0.1, so the postern command on this machine is refused'] : []),
  ];
}
