import { checkMachine } from '../../access/machines.js';
import { machineClaims } from '../../tokens/claims.js';
import { scopesAmong } from '../tolerance/scopes.js';
import { checkTarget } from '../tolerance/target.js';
import type { GrantType } from './grant-type.js';

/** RFC 6749 §4.4 */
export const clientCredentials: GrantType = {
  name: 'client_credentials',
  event: 'token.machine',
  isAllowedFor: ({ fields }) => !fields.redirect_uris,

  async issue({ base, store, cache }, { client, issuer, params, verifyDpop }) {
    const machine = await checkMachine(cache, base, client);
    if (machine.resource) await checkTarget(store.db, base, machine.resource, params.all('resource'));
    const claims = machineClaims(base, machine, scopesAmong(machine.scopes, params.all('scope').join(' ')));
    const jkt = issuer.resource?.fields.enable_dpop && (await verifyDpop());
    if (jkt) claims.cnf = { jkt };
    return { claims };
  },
};
