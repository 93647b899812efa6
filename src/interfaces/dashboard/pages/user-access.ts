import { isDeepStrictEqual } from 'node:util';
import { counted, excerpt } from '../../../core/index.js';
import type { JsonObject } from '../../../core/json.js';
import { users } from '../../../modules/users/index.js';
import { type GrantRights, listUserRights, updateAccessSchema } from '../../../modules/users/rights.js';
import { FULL_WRITE } from '../../../modules/users/save.js';
import { path } from '../../../sdk/management.js';
import type { InOrganization, User } from '../../../sdk/types.js';
import { addConfirmation } from '../confirmations.js';
import { type Found, subpage } from '../entity-pages.js';
import { Inputs } from '../forms/fields.js';
import { addForm, type Form } from '../forms/form.js';
import { type Cell, type Table, tableOf } from '../lists.js';
import { LIST_PATHS, pageOf } from '../names.js';
import type { DashboardRequest } from '../request.js';
import type { DashboardRouter } from '../router.js';

// A user's rights in each organization: the table on their page, and the pages that change or revoke those rights.

const inputs = new Inputs(updateAccessSchema);
const scopesField = inputs.get('allowed_scopes');
const FIELDS = [
  ...inputs.pick('roles', 'groups'),
  {
    ...scopesField,
    help: `${scopesField.help} If it is empty, only the roles decide.`,
    read: (typed: string[], stored: never) => (typed[0]?.trim() ? scopesField.read(typed, stored) : null),
  },
];

const readRights = (request: DashboardRequest, user_id: string) => request.run(listUserRights, { params: { user_id } });
const chipsOr = (chips: string[] | undefined, note: string): Cell => (chips?.length ? { chips } : { note });

export async function accessTable(request: DashboardRequest, userId: string): Promise<Table> {
  const rows = await readRights(request, userId);
  function button({ organization_id: id }: GrantRights, label: string, page: string): Cell {
    // A change that names no organization reaches all of them, which the button of one row must not do.
    if (!id && rows.some((row) => row.organization_id)) return {};
    return { button: { label, url: `${pageOf('user', userId)}${id ? path`/organizations/${id}` : ''}/${page}` } };
  }
  return tableOf(
    request,
    {
      Organization: (row, names) => ({
        ...(names.of('organization', row.organization_id) ?? { text: 'None' }),
        note: counted(row.grants, 'grant'),
      }),
      Roles: ({ roles }) => chipsOr(roles, 'None'),
      Groups: ({ groups }) => chipsOr(groups, 'None'),
      'Allowed scopes': ({ allowed_scopes }) =>
        chipsOr(allowed_scopes, allowed_scopes ? 'Nothing' : 'As the roles allow'),
      _Change: (row) => button(row, 'Change access', 'access'),
      '_Sign out': (row) => button(row, 'Sign out', 'sign-out'),
    },
    rows,
  );
}

/** The fields in which the rows differ, each with its value in the first row. */
function unequalFields([first, ...others]: JsonObject[]): JsonObject {
  const unequal = FIELDS.filter(({ name }) => others.some((row) => !isDeepStrictEqual(row[name], first?.[name])));
  return Object.fromEntries(unequal.map(({ name }) => [name, first?.[name] ?? null]));
}

export function addUserAccess(
  router: DashboardRouter,
  findUser: (request: DashboardRequest) => Promise<Found<User>>,
): void {
  const one = `${LIST_PATHS.user}/:id`;
  const inOrganization = `${one}/organizations/:organization`;
  const organizationOf = (request: DashboardRequest) => request.api.organizations.get(request.param('organization'));

  async function accessForm(request: DashboardRequest, where: string, only: InOrganization): Promise<Form> {
    const found = await findUser(request);
    const rows = (await readRights(request, found.item.id)).filter(
      (row) => row.organization_id === only.organization_id,
    );
    const unequal = unequalFields(rows);
    // The form shows an empty list in the same way as no limit.
    const lifted = rows[0]?.allowed_scopes?.length === 0 ? { allowed_scopes: null } : undefined;
    const intro = [
      `This takes effect at once, at every server, ${where}.`,
      Object.keys(unequal).length > 0 &&
        'Their grants differ. The form shows the newest one, and saving applies it to all.',
      lifted && 'The user is now allowed no scope. Saving with no allowed scopes removes that limit.',
      'At their next sign-in, the user gets the roles that their connection reports.',
    ]
      .filter(Boolean)
      .join(' ');
    return {
      frame: subpage(found, 'Change access', intro),
      sections: [{ fields: FIELDS }],
      values: rows[0] ?? {},
      cancelUrl: found.home,
      async save(edited) {
        const changes = { ...unequal, ...lifted, ...edited };
        if (!Object.keys(changes).length) return request.done(found.home, 'Nothing was changed.');
        const { updated_grants, warnings } = await request.api.users.updateAccess(found.item.id, {
          ...changes,
          ...only,
        });
        await request.done(found.home, { message: `Changed ${counted(updated_grants, 'grant')}.`, warnings });
      },
    };
  }

  addForm(router, `${one}/access`, { permissions: FULL_WRITE }, (request) =>
    accessForm(request, 'in all of the user’s organizations', {}),
  );
  addForm(router, `${inOrganization}/access`, { permissions: FULL_WRITE }, async (request) => {
    const { id, display_name } = await organizationOf(request);
    return accessForm(request, `and only in ${display_name}`, { organization_id: id });
  });

  addConfirmation(router, `${inOrganization}/sign-out`, users.update, async (request) => {
    const [found, { id, display_name }] = [await findUser(request), await organizationOf(request)];
    return {
      frame: subpage(found, 'Sign this user out of one organization?'),
      about: display_name,
      effects: () => [
        'No client can refresh the tokens that it has for this organization. Other organizations are not affected.',
        'They can sign in again, and keep their consents.',
      ],
      button: `Sign out of ${excerpt(display_name, 40)}`,
      cancelUrl: found.home,
      act: () => request.api.users.revoke(found.item.id, { organization_id: id }),
      success: 'The user is signed out of that organization.',
    };
  });
}
