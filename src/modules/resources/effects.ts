import { isDeepStrictEqual } from 'node:util';
import { sql } from 'kysely';
import type { Text } from '../../core/message.js';
import { msg } from '../../core/message.js';
import { dropped } from '../../management/difference.js';
import type { Context } from '../../management/operation.js';
import type { Db } from '../../platform/database/tables.js';
import { policyEffects } from '../clients/policy-entries.js';
import type { Connection } from '../connections/connections.js';
import { readConnection } from '../connections/connections.js';
import { namedConnections, serves } from '../connections/serving.js';
import { storesDownstreamTokens } from './gateways.js';
import { uriOf } from './resource-uris.js';
import type { ResourceFields } from './resources.js';

/** The connections that have users, and that stop serving the resource. */
async function droppedConnections(db: Db, before: string[], after: string[]): Promise<Connection[]> {
  if (isDeepStrictEqual(before, after)) return [];
  const rows = await namedConnections(db, before)
    .where(sql<boolean>`exists (select 1 from users where connection_id = connections.id)`)
    .execute();
  return rows.map(readConnection).filter((connection) => !connection.disabled && !serves(after, connection));
}

function addressEffects(base: string, before: ResourceFields, after: ResourceFields): (string | false)[] {
  const uri = uriOf(base, before);
  const isMoved = uri !== undefined && uri !== uriOf(base, after);
  if (before.gateway && !after.gateway)
    return ['the gateway is removed with its fixed headers and the scopes of its tools, and its URL stops answering'];
  if (after.gateway)
    return [isMoved && `new tokens are no longer for ${uri}, so every client must be given the new URL`];
  const refusal = 'a server that is running will refuse new tokens until you give it the new metadata or snippet';
  return [
    isMoved && `new tokens are no longer for ${uri}`,
    (isMoved || before.token_issuer !== after.token_issuer) && refusal,
  ];
}

export async function resourceEffects(
  { base, db }: Context,
  before: ResourceFields,
  after: ResourceFields,
): Promise<Text[]> {
  const connections = await droppedConnections(db, before.connection_ids, after.connection_ids);
  const lostOrigins = dropped(before.gateway?.embed_origins ?? [], after.gateway?.embed_origins ?? []);
  const [held, holds] = [storesDownstreamTokens(before), storesDownstreamTokens(after)];
  return [
    ...connections.map(({ id }) => msg`users of ${{ type: 'connection', id }} lose access to it`),
    ...policyEffects(before.client_policy, after.client_policy),
    ...addressEffects(base, before, after),
    lostOrigins.length > 0 && 'every grant made through embed.js is revoked',
    held && !holds && "its users' tokens are revoked at their provider",
    !held && holds && 'its users must sign in again',
  ].filter((effect) => effect !== false);
}
