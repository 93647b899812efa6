// The host page's script. The list of users stands in for your application's own session.
import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { EmbedError, Gateway } from 'postern/embed';

const { gatewayUrl, users } = await (await fetch('/settings')).json();
const [select, button, status, list, form] = ['select', '#connect', '[role=status]', 'ul', 'form'].map((selector) =>
  document.querySelector(selector),
);
select.append(...users.map(({ name }) => new Option(name)));

function userIdentity() {
  const { sub, email, org, name } = users[select.selectedIndex];
  return { subject: sub, email, organizationId: org, displayName: name };
}

const gateway = new Gateway({ url: gatewayUrl, userIdentity: userIdentity() });
let client;

function show(message, todos = []) {
  status.textContent = message;
  form.hidden = !gateway.isConnected;
  list.replaceChildren(...todos.map((textContent) => Object.assign(document.createElement('li'), { textContent })));
}

async function callTool(name, args) {
  const onprogress = ({ progress, total }) => {
    status.textContent = `Added ${progress} of ${total}`;
  };
  const { content, isError } = await client.callTool({ name, arguments: args }, { onprogress });
  if (isError) throw new Error(content[0].text);
  show(`Connected as ${userIdentity().displayName}`, content[0].text.split('\n').filter(Boolean));
}

async function connect() {
  // Nothing may be awaited before this, or the browser blocks the popup.
  const fetch = await gateway.connect();
  await client?.close();
  client = new Client({ name: 'todo page', version: '1.0.0' });
  await client.connect(new StreamableHTTPClientTransport(new URL(gatewayUrl), { fetch }));
  await callTool('list_todos', {});
}

const report = (error) => show(error instanceof EmbedError ? `${error.code}: ${error.message}` : error.message);

button.addEventListener('click', () => connect().catch(report));
select.addEventListener('change', () => {
  gateway.setUserIdentity(userIdentity());
  show('Not connected');
});
form.addEventListener('submit', (event) => {
  event.preventDefault();
  const titles = form.titles.value.split(',').map((title) => title.trim());
  form.reset();
  callTool('add_todos', { titles: titles.filter(Boolean) }).catch(report);
});
button.disabled = false;
show('Not connected');
