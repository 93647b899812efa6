import { controlsOf, signInOperator } from '../support/dashboard.js';
import { unique } from '../support/postern.js';
import { ROUNDS } from './dice.js';
import { mutateBytes, mutateParams } from './mutate.js';
import { fillRoute, newOperator } from './world.js';

const PAGES_PER_ROUTE = 1 + ROUNDS;
/** These take away what other forms need, so they come last. */
const ENDING = /\/(disable|delete|revoke|sign-out|end)$/;

/** Finds the dashboard's pages and forms by following its links, and sends each with mutations. */
export class DashboardFuzzer {
  #pages = new Map();
  #forms = new Map();
  #names = new Set();

  constructor(world, dice) {
    Object.assign(this, { world, dice });
    this.patterns = world.postern.server.routes
      .filter(({ path }) => String(path).startsWith('/dashboard'))
      .map(({ path }) => new RegExp(`^${fillRoute(path, () => '[^/]+')}$`));
  }

  async #signIn() {
    this.operator = await signInOperator(this.world.postern, await newOperator(this.world));
    this.csrfToken = (await this.operator.open('/dashboard/profile')).form('Sign out').fields.csrf_token[0];
  }

  /** The few that are kept for this URL's route, if it is to be one of them. */
  #placeFor(found, url) {
    const { pathname } = new URL(url, this.world.postern.url);
    const pattern = this.patterns.find((each) => each.test(pathname));
    if (!pattern || pathname.split('/').some((segment) => this.world.own.has(segment))) return undefined;
    const kept = found.get(pattern) ?? new Map();
    found.set(pattern, kept);
    // Objects of different kinds have different forms.
    const isAnother = ![...kept.keys()].some((other) => other.split('?')[0] === pathname);
    return isAnother && kept.size < (pathname.includes('/new/') ? 20 : PAGES_PER_ROUTE) ? kept : undefined;
  }

  /** From these pages, and then from all that they lead to. */
  async crawl(starts) {
    await this.#signIn();
    const queue = new Set(starts);
    for (const url of queue) {
      const place = this.#placeFor(this.#pages, url);
      if (!place) continue;
      const page = await this.operator.open(url);
      this.world.judge({ url }, page.status, page.text);
      if (page.status !== 200) continue;
      place.set(url, url);
      for (const [, link] of page.text.matchAll(/href="(\/dashboard[^"#]*)/g)) {
        const href = link.replaceAll('&amp;', '&');
        for (const name of new URL(href, this.world.postern.url).searchParams.keys()) this.#names.add(name);
        queue.add(href);
      }
      for (const form of page.all('form')) {
        const [action, fields] = [form.getAttribute('action') ?? url, controlsOf(form)];
        if (form.getAttribute('method') === 'post')
          this.#placeFor(this.#forms, action)?.set(action, { action, fields, type: form.getAttribute('enctype') });
        else for (const name of Object.keys(fields)) this.#names.add(name);
      }
    }
  }

  async #send(path, options) {
    const url = this.world.postern.url + path;
    const { status, text, location } = await this.operator.agent.send(url, options);
    this.world.judge({ url, ...options }, status, text);
    if (['/dashboard/sign-in', '/dashboard/profile/second-factor'].includes(location?.pathname)) await this.#signIn();
  }

  async fuzzPages(runs) {
    for (const urls of this.#pages.values()) {
      for (let run = 0; urls.size && run < runs; run++) {
        const [path, query = ''] = this.dice.pick([...urls.keys()]).split('?');
        await this.#send(`${path}?${mutateParams(this.dice, query, [...this.#names])}`);
      }
    }
  }

  async #post({ action, fields, type }, isMutated) {
    const { dice } = this;
    const domain = `${unique('corp')}.example`;
    const blanks = { name: 'Name', display_name: 'Name', domain, email: `ada@${domain}` };
    const filled = (name, value) => value || (blanks[name] ?? '');
    const pairs = Object.entries(fields).flatMap(([name, values]) =>
      name === 'csrf_token' ? [] : values.map((value) => [name, filled(name, value)]),
    );
    const typed = String(new URLSearchParams([...pairs, ['confirmed', '1']]));
    const text = `csrf_token=${this.csrfToken}&${isMutated ? mutateParams(dice, typed, Object.keys(fields)) : typed}`;
    if (!type?.startsWith('multipart'))
      return this.#send(action, {
        method: 'POST',
        body: text,
        headers: { 'content-type': 'application/x-www-form-urlencoded' },
      });
    const parts = new FormData();
    for (const [name, value] of new URLSearchParams(text))
      parts.append(name, isMutated && dice.chance(0.15) ? new Blob([value]) : value);
    const packed = new Response(parts);
    const bytes = Buffer.from(await packed.arrayBuffer());
    const body = isMutated && dice.chance(0.2) ? mutateBytes(dice, bytes) : bytes;
    return this.#send(action, {
      method: 'POST',
      body,
      headers: { 'content-type': packed.headers.get('content-type') },
    });
  }

  async fuzzForms(runs) {
    const forms = [...this.#forms.values()].flatMap((kept) => [...kept.values()]);
    for (const form of forms.toSorted((a, b) => ENDING.test(a.action) - ENDING.test(b.action))) {
      const hasInput = Object.keys(form.fields).length > 2;
      for (let run = hasInput ? runs : 0; run >= 0; run--) await this.#post(form, run > 0);
      // Only a disabled object's page has this form.
      if (form.action.endsWith('/disable'))
        await this.#post({ ...form, action: form.action.replace(/disable$/, 'enable') });
    }
  }
}
