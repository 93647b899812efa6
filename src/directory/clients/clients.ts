import type { JWK } from 'jose';
import type { Db, Tables } from '../../store/tables.js';
import { fromRow, type Noun } from '../nouns.js';

/** What a client is decides what it may do; nothing in its fields or tokens changes that. */
export type ClientKind = 'credential' | 'self_registered';

export type AuthMethod = 'none' | 'client_secret_basic' | 'client_secret_post' | 'private_key_jwt';

export interface ClientFields {
  name?: string;
  description?: string;
  scopes: string[];
  /** A client with a secret if absent. */
  token_endpoint_auth_method?: AuthMethod;
  redirect_uris?: string[];
  jwks?: { keys: JWK[] };
  /** What a self-registered client says of itself. It is given back to it, and believed by nobody. */
  about?: Record<string, string | string[]>;
}

export interface Client extends Noun<ClientFields> {
  kind: ClientKind;
  resourceId: string | undefined;
}

export function readClient(row: Tables['clients']): Client {
  return { ...fromRow<ClientFields>(row), kind: row.kind as ClientKind, resourceId: row.resource_id ?? undefined };
}

export async function findClient(db: Db, id: string): Promise<Client | undefined> {
  const row = await db.selectFrom('clients').selectAll().where('id', '=', id).executeTakeFirst();
  return row && readClient(row);
}
