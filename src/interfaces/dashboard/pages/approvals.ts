import { excerpt, Failure, shortened } from '../../../core/index.js';
import { resources } from '../../../modules/resources/index.js';
import { path } from '../../../sdk/management.js';
import type { ClientPolicy, Event } from '../../../sdk/types.js';
import { addConfirmation } from '../confirmations.js';
import { ACTIVITY, pageOf } from '../names.js';
import type { DashboardRequest } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { eventPage } from '../tables.js';
import { UNDER_ACTIVITY } from './activity.js';

// Approves a client, starting from the event that records its rejection by a client_policy.

export function approvalUrl({ id, policy_entry }: Event): string | undefined {
  return policy_entry && ACTIVITY + path`/events/${id}/allow`;
}

interface Owner {
  name: string;
  page: string;
  policy: ClientPolicy | undefined;
  save(client_policy: ClientPolicy): Promise<unknown>;
}

async function ownerOf(
  { api }: DashboardRequest,
  { policy_owner, resource_id = '', organization_id = '' }: Event,
): Promise<Owner> {
  const [type, id, collection] =
    policy_owner === 'resource'
      ? (['resource', resource_id, api.resources] as const)
      : (['organization', organization_id, api.organizations] as const);
  const owner = await collection.get(id);
  return {
    name: 'name' in owner ? `the server “${owner.name}”` : `the organization “${owner.display_name}”`,
    page: pageOf(type, id),
    policy: owner.client_policy,
    save: (client_policy) => collection.update(id, { client_policy }),
  };
}

function appsOf(entry: string): string {
  if (entry === 'loopback') return 'every app that runs on a user’s own computer and takes its sign-in at localhost';
  if (entry.startsWith('https://'))
    return 'the app whose metadata document is at that URL, and any that takes its sign-in at that very URL';
  return entry.endsWith(':')
    ? 'whichever app opens such links on a user’s computer'
    : 'every app that takes its sign-in at that host';
}

export function addApprovals(router: DashboardRouter): void {
  addConfirmation(router, `${ACTIVITY}/events/:id/allow`, resources.update, async (request) => {
    const event = await request.api.events.get(request.param());
    const { policy_entry: entry } = event;
    if (!entry) throw new Failure('not_found', 'this event is not about an app that can be approved');
    const { name, page, policy, save } = await ownerOf(request, event);
    if (!policy) throw new Failure('conflict', `${name} no longer has a list of approved apps, so it allows every app`);
    if (policy.allow.includes(entry))
      throw new Failure('conflict', `${excerpt(entry)} is approved for ${name} already; the user can connect again`);
    return {
      frame: { ...UNDER_ACTIVITY, title: 'Allow this app?' },
      about: shortened(event.client_name ?? event.client_id ?? ''),
      effects: () => [`${entry} will be added to the approved apps of ${name}.`, `That lets in ${appsOf(entry)}.`],
      advice: 'An app chooses its own name, and anyone can cause this event. Judge it by what is added.',
      isHarmless: true,
      button: 'Allow',
      cancelUrl: eventPage(event),
      act: () => save({ allow: [...policy.allow, entry] }),
      success: `${entry} is approved. The user can connect again.`,
      nextUrl: page,
    };
  });
}
