import assert from 'node:assert/strict';
import { DOMParser } from '@xmldom/xmldom';
import { Agent } from './flow.js';
import { unique } from './postern.js';

const squeezed = (node) => node?.textContent.replace(/\s+/g, ' ').trim();

/** What a browser would send for a form, if this button is pressed. */
export function controlsOf(form, button) {
  const fields = {};
  for (const control of [...form.getElementsByTagName('*')].filter(
    (each) => each.hasAttribute('name') && (each.tagName !== 'button' || squeezed(each) === button),
  )) {
    const options = [...control.getElementsByTagName('option')];
    const isUnticked = control.getAttribute('type') === 'checkbox' && !control.hasAttribute('checked');
    const source = options.find((each) => each.hasAttribute('selected')) ?? options[0] ?? control;
    const fallback = control.getAttribute('type') === 'checkbox' ? 'on' : control.textContent.replace(/^\n/, '');
    const name = control.getAttribute('name');
    fields[name] = [...(fields[name] ?? []), ...(isUnticked ? [] : [source.getAttribute('value') ?? fallback])];
  }
  return fields;
}

/** An answer, with ways to read it as a person would. */
function readable(response) {
  const parse = () => new DOMParser({ onError: () => undefined }).parseFromString(response.text, 'text/html');
  const all = (tag, within = parse()) => [...within.getElementsByTagName(tag)];
  return {
    ...response,
    all,
    get words() {
      return squeezed(all('main')[0]);
    },
    get rows() {
      return all('tbody').flatMap((body) => all('tr', body).map(squeezed));
    },
    get snippets() {
      return Object.fromEntries(all('pre').map((pre) => [pre.getAttribute('aria-label'), pre.textContent]));
    },
    link: (name) =>
      all('a')
        .find((link) => squeezed(link) === name)
        ?.getAttribute('href'),
    problemAt: (field) => squeezed(parse().getElementById(`field-${field.replace('.', '-')}-problem`)),
    /** The form with this button, and what a browser would send for it. */
    form(button) {
      const form = all('form').find((each) => all('button', each).some((one) => squeezed(one) === button));
      assert.ok(form, `no button "${button}" in ${response.status} ${this.words}`);
      return { action: form.getAttribute('action'), fields: controlsOf(form, button) };
    },
  };
}

/** A browser without scripts. */
export class Visitor {
  constructor(postern, agent = new Agent(postern)) {
    Object.assign(this, { postern, agent });
  }

  async open(url, options) {
    let at = new URL(url, this.postern.url);
    let response = await this.agent.send(at, options);
    for (; response.location; response = await this.agent.send(at)) {
      const next = new URL(response.headers.get('location'), at);
      if (next.origin !== this.postern.url) break;
      at = next;
    }
    return Object.assign(readable(response), { path: at.pathname + at.search });
  }

  /** Fills in a page's form and sends it. A list is all the values under a name; undefined leaves a name out. */
  async submit(where, button, typed = {}, headers = {}) {
    const page = typeof where === 'string' ? await this.open(where) : where;
    const { action, fields } = page.form(button);
    for (const name of Object.keys(typed)) assert.ok(name in fields, `no field ${name}`);
    const entries = Object.entries({ ...fields, ...typed }).flatMap(([name, values = []]) =>
      [values].flat().map((value) => [name, value]),
    );
    return this.open(action, { body: new URLSearchParams(entries), headers });
  }

  async isSignedIn() {
    return (await this.open('/dashboard/profile')).path === '/dashboard/profile';
  }
}

export async function linkFor(postern, email) {
  return (await postern.must('POST', '/operators:link', { email })).sign_in_url;
}

export async function signInOperator(postern, email) {
  const operator = new Visitor(postern);
  assert.equal((await operator.submit(await linkFor(postern, email), 'Sign in')).status, 200);
  return operator;
}

/** A user at a resource's page of connected apps, through its bridge. Returns them with the page that they land on. */
export async function openAccount(postern, resource, user, visitor = new Visitor(postern)) {
  const { location } = await visitor.open(`${resource.issuer}/account`);
  const route = `/connections/${resource.connection.id}/auth-requests/${location.searchParams.get('login_request_id')}/user`;
  return { visitor, page: await visitor.open((await postern.must('POST', route, user)).redirect_to) };
}

/** A new operator who is signed in. `account` is what the API says about them. */
export async function newOperator(postern, role) {
  const { operator } = await postern.must('POST', '/operators', { email: `${unique(role)}@example.com`, role });
  return Object.assign(await signInOperator(postern, operator.email), { account: operator });
}
