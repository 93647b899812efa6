import type { EventFilter } from '../../sdk/types.js';
import { pageOf } from './names.js';
import { ADD_CONNECTION } from './pages/connections.js';
import { ADD_SERVER } from './pages/servers.js';
import type { DashboardRequest, Link } from './request.js';

export interface Task {
  title: string;
  text: string;
  isDone: boolean;
  link?: Link;
}

/** The setup steps up to the first token. Progress is not stored: it is derived from the objects and events. */
export async function checklistOf({ api }: DashboardRequest): Promise<Task[]> {
  const one = { page_size: 1, count_up_to: 1 };
  const happened = async (filter: EventFilter): Promise<boolean> =>
    (await api.events.list({ ...one, ...filter, outcome: 'success' })).total_size > 0;
  const [connection] = (await api.connections.list(one)).items;
  const [server] = (await api.resources.list(one)).items;
  const serverLink = server && { label: 'Show how', url: pageOf('resource', server.id) };
  const hasSignedIn = await happened({ type: 'consent' });

  const preparing: Task[] = [];
  if (connection?.type === 'bridge') {
    preparing.push({
      title: 'Have your login page tell Postern who signed in',
      text: 'It takes a credential and one call. A test sign-in shows that it works.',
      isDone: hasSignedIn || (await happened({ type: 'login.post' })),
      link: { label: 'Show how', url: pageOf('connection', connection.id) },
    });
  } else if (connection?.type === 'password') {
    preparing.push({
      title: 'Add a user',
      text: 'They set their password by a link.',
      isDone: hasSignedIn || (await api.users.list(one)).total_size > 0,
      link: { label: 'Add user', url: '/dashboard/new/user' },
    });
  }

  return [
    {
      title: 'Choose how users sign in',
      text: 'Your own login, a social login, single sign-on or passwords.',
      isDone: connection !== undefined,
      link: ADD_CONNECTION,
    },
    ...preparing,
    {
      title: 'Add your MCP server',
      text: 'You get its metadata, and the code that checks its tokens.',
      isDone: server !== undefined,
      link: ADD_SERVER,
    },
    {
      title: 'Point an MCP client at the server',
      text: 'The client finds Postern through the server’s metadata, and registers itself.',
      isDone: (await happened({ type: 'client.register' })) || (await happened({ type: 'authorization.request' })),
      link: serverLink,
    },
    { title: 'Sign in as a user', text: 'The client opens your browser for that.', isDone: hasSignedIn },
    { title: 'Get the first token', text: 'Allow the client. This page then shows your traffic.', isDone: false },
  ];
}
