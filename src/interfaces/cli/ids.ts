import type { Operator } from '../../modules/operators/operators.js';
import { management } from '../../sdk/management.js';
import { type Api, ignoreNotFound } from './connect.js';

// Finds an object's id from what people know about it, such as its URL or email address.

/** Postern's id for an organization that is given by that id or by its external id. */
async function organizationId(given: string, api: Api): Promise<string> {
  const wanted = given.trim();
  const { organizations } = management(api);
  const organization =
    (await organizations.get(wanted).catch(ignoreNotFound)) ??
    (await organizations.list({ external_id: wanted })).items[0];
  if (!organization)
    throw new Error(`there is no organization with the id or external_id ${wanted}; see: postern orgs list`);
  return organization.id;
}

/** The id of a resource that is given by that id, by its URL or by its gateway's slug. */
async function resourceId(given: string, api: Api): Promise<string> {
  const wanted = given.trim();
  const { resources } = management(api);
  if (/^https?:/i.test(wanted)) {
    const [resource] = (await resources.list({ resource_uri: wanted })).items;
    if (!resource) throw new Error(`there is no resource with the URL ${wanted}`);
    return resource.id;
  }
  // Ignore other failures: a restricted credential may still be allowed to make the command's own call.
  const isMissing = await resources.get(wanted).then(
    () => false,
    ({ status }: { status?: number }) => status === 404,
  );
  if (isMissing) for await (const { id, gateway } of resources.all()) if (gateway?.slug === wanted) return id;
  return wanted;
}

/** Postern's id for a user who is given by that id, by email or by the connection's own id. */
async function userId(given: string, api: Api): Promise<string> {
  const wanted = given.trim();
  const { users } = management(api);
  if (wanted.startsWith('usr_')) return wanted;
  // An admin may have chosen the id.
  if (await users.get(wanted).catch(ignoreNotFound)) return wanted;
  for (const filter of [{ email: wanted }, { sub: wanted }]) {
    const [user, another] = (await users.list(filter)).items;
    if (another) throw new Error(`${wanted} is more than one user, such as ${user?.id} and ${another.id}; give the id`);
    if (user) return user.id;
  }
  throw new Error(`there is no user with the id, email or sub ${wanted}`);
}

async function operatorId(given: string, api: Api): Promise<string> {
  const wanted = given.trim();
  if (!wanted.includes('@')) return wanted;
  const found = await api<{ operators: Operator[] }>('GET', `/operators?${new URLSearchParams({ email: wanted })}`);
  if (!found.operators[0]) throw new Error(`there is no operator with the email ${wanted}`);
  return found.operators[0].id;
}

/** Keyed by object type. */
export const RESOLVERS: Partial<Record<string, (given: string, api: Api) => Promise<string>>> = {
  organization: organizationId,
  resource: resourceId,
  user: userId,
  operator: operatorId,
};

export const resolveId = async (type: string, given: string, api: Api): Promise<string> =>
  (await RESOLVERS[type]?.(given, api)) ?? given.trim();
