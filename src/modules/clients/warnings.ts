import { msg, type Text } from '../../core/index.js';
import type { Db } from '../../platform/database/index.js';
import { readResource } from '../resources/resources.js';
import { sharedScopeWarnings } from '../resources/shared-scopes.js';
import { resourcesNamed } from './audience.js';
import type { Client } from './clients.js';
import { redirectKind } from './redirect-uris.js';

/** An organization's tokens have Postern's URL as their issuer, and a resource's server expects its own issuer. */
async function issuerWarnings(db: Db, base: string, { kind, fields }: Client): Promise<Text[]> {
  if (kind !== 'organization' || !fields.audience?.length) return [];
  return (await resourcesNamed(db, base, fields.audience).selectAll().execute())
    .map(readResource)
    .filter(({ fields }) => !fields.gateway && fields.token_issuer !== 'root')
    .map(
      ({ id }) =>
        msg`${{ type: 'resource', id }} refuses this client's tokens unless it also takes ${base} as their issuer; a machine client that belongs to the resource itself needs no such change`,
    );
}

export async function clientWarnings(db: Db, base: string, client: Client): Promise<Text[]> {
  const { id, kind, fields } = client;
  const asked =
    kind !== 'embedded' && fields.skip_consent && fields.redirect_uris?.find((uri) => redirectKind(uri) !== 'https');
  if (asked)
    return [`skip_consent does not hold for ${asked}: a loopback or app redirect always gets the consent page`];
  const joined = fields.audience?.find((entry) => entry.includes(','));
  const commas = joined
    ? [`the audience ${joined} is one string, comma and all; give each audience by itself if it is meant as several`]
    : [];
  return [
    ...commas,
    ...(await issuerWarnings(db, base, client)),
    ...(await sharedScopeWarnings(db, { client_id: id })),
  ];
}
