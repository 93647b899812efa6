import { setImmediate } from 'node:timers/promises';
import type { Impact } from '../../core/impact.js';
import { msg, type Part, type Text } from '../../core/message.js';
import { counted } from '../../core/phrases.js';
import { excerpt } from '../../core/text.js';
import { can } from '../../management/actor.js';
import type { Context } from '../../management/operation.js';
import { findResource, type Resource } from '../../modules/resources/resources.js';
import type { Kind } from './candidates.js';
import type { Loss } from './checks.js';

// Counts the losses of a change, and puts them into words.

const MAX_NAMED = 10;
const MAX_CAUSES = 3;
const OFFLINE = 'servers that check tokens offline accept the tokens that were already issued until they expire';

type NamedResource = Impact['resources_without_login'][number];

export const nameOfResource = ({ id, fields }: Resource): NamedResource => ({ id, name: fields.name });

const listed = (items: string[]): string => new Intl.ListFormat('en-GB').format(items);

/** Such as `the server “Todo”`. Outside the dashboard, each name comes with its id. */
export function listResources(resources: NamedResource[]): Part {
  const rest = resources.length > MAX_NAMED ? ['others'] : [];
  const words = (type: string, name: (resource: NamedResource) => string): string =>
    `the ${type}${resources.length > 1 ? 's' : ''} ${listed([...resources.slice(0, MAX_NAMED).map(name), ...rest])}`;
  return {
    plain: words('resource', ({ id, name }) => `${id} (${excerpt(name, 80)})`),
    inForms: words('server', ({ name }) => `“${excerpt(name, 80)}”`),
  };
}

/** Such as "2 users and 1 grant lose". Undefined if all counts are 0. */
function whoLoses(counts: Record<string, number>): string | undefined {
  const some = Object.entries(counts).filter(([, count]) => count);
  const verb = some.length === 1 && some[0]?.[1] === 1 ? 'loses' : 'lose';
  return some.length ? `${listed(some.map(([noun, count]) => counted(count, noun)))} ${verb}` : undefined;
}

/** A user or a client loses access if it is refused itself, or if one of its grants is. */
function countParties(refused: Loss[], kind: Kind, member: 'userId' | 'clientId'): number {
  return new Set(refused.flatMap((loss) => (loss.kind === kind ? loss.id : (loss[member] ?? [])))).size;
}

function lostScopes(losses: Loss[]): Impact['lost_scopes'] {
  const byScope = new Map<string, Impact['lost_scopes'][number]>();
  for (const { kind, refusal, scopes = [] } of losses)
    for (const scope of refusal ? [] : scopes) {
      const counts = byScope.get(scope) ?? { scope, grants: 0, clients: 0 };
      counts[kind === 'grants' ? 'grants' : 'clients']++;
      byScope.set(scope, counts);
    }
  return [...byScope.values()].sort((a, b) => (a.scope < b.scope ? -1 : 1));
}

/** The most frequent messages that users and clients will get. That something is disabled or gone needs no saying. */
function causesOf(refused: Loss[]): string[] {
  const counts = new Map<string, number>();
  for (const { kind, refusal } of refused)
    if (refusal && kind !== 'resources' && !/_disabled$|^invalid_grant$/.test(refusal.reason))
      counts.set(refusal.message, (counts.get(refusal.message) ?? 0) + 1);
  const sorted = [...counts].sort(([a, first], [b, second]) => second - first || (a < b ? -1 : 1));
  return sorted.slice(0, MAX_CAUSES).map(([message]) => `they will be told: ${message}`);
}

async function resourcesWithoutLogin({ db, actor }: Context, refused: Loss[]): Promise<NamedResource[]> {
  const resources: NamedResource[] = [];
  for (const { id, refusal } of can(actor, 'resources:read') ? refused : []) {
    const resource = refusal?.reason === 'no_connection' && (await findResource(db, id));
    if (resource && resources.push(nameOfResource(resource)) % 1000 === 0) await setImmediate();
  }
  return resources.sort((a, b) => (a.id < b.id ? -1 : 1));
}

export async function summarize(context: Context, losses: Loss[], otherEffects: Text[]): Promise<Impact<Text>> {
  const refused = losses.filter(({ refusal }) => refusal);
  const resources = await resourcesWithoutLogin(context, refused);
  const users = countParties(refused, 'users', 'userId');
  const grants = refused.filter(({ kind }) => kind === 'grants').length;
  const clients = countParties(refused, 'clients', 'clientId');
  const lost_scopes = lostScopes(losses);
  const who = whoLoses({ user: users, grant: grants, client: clients });
  const effects = [
    resources.length > 0 &&
      msg`${listResources(resources)} ${resources.length > 1 ? 'are' : 'is'} left with no way to sign in`,
    who && `${who} access`,
    ...causesOf(refused),
    ...lost_scopes.map((each) => `${whoLoses({ grant: each.grants, client: each.clients })} the scope ${each.scope}`),
    ...otherEffects,
    losses.some(({ kind }) => kind === 'grants' || kind === 'clients') && OFFLINE,
  ].filter((effect): effect is Text => Boolean(effect));
  return { resources_without_login: resources, users, grants, clients, lost_scopes, effects };
}
