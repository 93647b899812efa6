import { isDeepStrictEqual } from 'node:util';
import { sql } from 'kysely';
import { without } from '../../core/lists.js';
import { msg, type Text } from '../../core/message.js';
import { excerpt } from '../../core/text.js';
import type { Context } from '../../management/operation.js';
import { countOf } from '../../management/paging.js';
import type { Db } from '../../platform/database/tables.js';
import { scopesOfMessage } from '../../sdk/tool-scopes.js';
import { policyEffects } from '../clients/policy-entries.js';
import { type Connection, readConnection } from '../connections/connections.js';
import { namedConnections, serves } from '../connections/serving.js';
import type { Gateway } from './gateway-fields.js';
import { storesDownstreamTokens } from './gateways.js';
import { uriOf } from './resource-uris.js';
import type { Resource, ResourceFields } from './resources.js';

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

/** Grants stay valid when a tool is blocked or needs more scopes, so the impact does not count them. */
async function toolEffects(
  db: Db,
  id: string,
  before: Gateway | undefined,
  after: Gateway | undefined,
): Promise<string[]> {
  if (!before || !after) return [];
  const needs = ({ tool_scopes }: Gateway, rule: string): string[] =>
    scopesOfMessage(tool_scopes, 'tools/call', rule.replace(/\*$/, '_'));
  const effects = Object.keys({ ...before.tool_scopes, ...after.tool_scopes }).flatMap((rule) => {
    const added = [...new Set(without(needs(after, rule), needs(before, rule)))];
    const tools = rule === '*' ? 'tools with no rule of their own' : rule;
    return added.length ? `calls of ${tools} are refused for tokens that lack ${added.join(' or ')}` : [];
  });
  const blocked = without(after.blocked_tools ?? [], before.blocked_tools ?? []);
  if (blocked.length) effects.push(`nobody can see or call ${excerpt(blocked.join(', '), 300)}`);
  if (!effects.length) return [];
  const consents = db.selectFrom('consents').where('resource_id', '=', id);
  const ownClients = db.selectFrom('clients').where('resource_id', '=', id).where('kind', '=', 'resource');
  return (await countOf(consents, 1)) || (await countOf(ownClients, 1)) ? effects : [];
}

export async function resourceEffects(
  { base, db }: Context,
  { id, fields: before }: Resource,
  { fields: after }: Resource,
): Promise<Text[]> {
  const connections = await droppedConnections(db, before.connection_ids, after.connection_ids);
  const lostOrigins = without(before.gateway?.embed_origins ?? [], after.gateway?.embed_origins ?? []);
  const [held, holds] = [storesDownstreamTokens(before), storesDownstreamTokens(after)];
  return [
    ...connections.map(
      (each) =>
        msg`users of ${{ type: 'connection', id: each.id }} lose access to ${{ plain: 'it', inForms: 'this server; to keep them, tick that connection too' }}`,
    ),
    ...policyEffects(before.client_policy, after.client_policy),
    ...(await toolEffects(db, id, before.gateway, after.gateway)),
    ...addressEffects(base, before, after),
    before.role_scopes !== undefined &&
      !after.role_scopes &&
      'roles no longer limit its users, so anyone who can sign in may get every scope that their connection allows',
    lostOrigins.length > 0 && 'every grant made through embed.js is revoked',
    held && !holds && "its users' tokens are revoked at their provider",
    !held && holds && 'its users must sign in again',
  ].filter((effect) => effect !== false);
}
