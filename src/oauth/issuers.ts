import { findResource, issuerOf, type Resource } from '../directory/resources.js';
import { Failure } from '../http/failure.js';
import { excerpt } from '../http/text.js';
import type { Authority } from '../tokens/authority.js';

/** An authorization server: a resource's, or the root. */
export interface Issuer {
  /** What its stored rows are keyed by. No resource id can be the root's. */
  key: string;
  url: string;
  resource?: Resource;
}

export type ResourceIssuer = Required<Issuer>;

export function rootIssuer(base: string): Issuer {
  return { key: '/', url: base };
}

export async function resourceIssuer({ base, store }: Authority, id: string): Promise<ResourceIssuer> {
  const resource = await findResource(store.db, id);
  if (!resource) {
    throw new Failure('unknown_resource', `there is no resource with the id ${excerpt(id)}`, {
      hint: "compare the MCP server's authorization_servers with the issuers in `postern resources list`",
    });
  }
  return { key: id, url: issuerOf(base, id), resource };
}
