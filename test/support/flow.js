import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { decodeJwt } from 'jose';
import { params, send } from './http.js';

export const LOOPBACK = 'http://localhost:53999/callback';
export const REMOTE = 'https://client.example.com/callback';
export const USER = { sub: 'user-1', email: 'user@example.com' };

/** A client's request about its own registration (RFC 7592). */
export const manage = ({ registration_client_uri, registration_access_token }, method, json) =>
  send(registration_client_uri, { method, json, headers: { authorization: `Bearer ${registration_access_token}` } });

/** Keeps cookies by name and path, as a browser does. */
export class Agent {
  cookies = new Map();
  /** Every Set-Cookie line so far. */
  received = [];

  constructor(postern) {
    this.postern = postern;
  }

  async send(url, options = {}) {
    const { pathname } = new URL(url);
    const sent = [...this.cookies.values()].filter(({ path }) => pathname.startsWith(path));
    const headers = { cookie: sent.map(({ pair }) => pair).join('; '), accept: 'text/html', ...options.headers };
    const response = await send(this.postern.local(String(url)), { ...options, headers });
    for (const line of response.headers.getSetCookie()) {
      const [pair] = line.split(';');
      const path = /path=([^;]+)/.exec(line)[1];
      const key = `${pair.split('=')[0]} ${path}`;
      this.received.push(line);
      if (/; expires=[^;]* 1970 /i.test(line)) this.cookies.delete(key);
      else this.cookies.set(key, { pair, path });
    }
    return response;
  }

  /** Follows redirects for as long as they stay at Postern. */
  async visit(url, options) {
    const response = await this.send(url, options);
    return response.location?.origin === this.postern.url ? this.visit(response.location) : response;
  }
}

/** A self-registered client of one resource. */
export class TestClient {
  static async register(postern, resource, metadata = {}) {
    const json = {
      client_name: 'Test client',
      redirect_uris: [LOOPBACK],
      token_endpoint_auth_method: 'none',
      ...metadata,
    };
    const { status, body } = await send(postern.local(`${resource.issuer}/oauth/register`), { json });
    assert.equal(status, 201, JSON.stringify(body));
    return TestClient.known(postern, resource, body);
  }

  /** A client that has its id already. */
  static known(postern, resource, registration) {
    return Object.assign(new TestClient(), { postern, resource, registration, id: registration.client_id });
  }

  post(endpoint, form, issuer = this.resource.issuer) {
    const { client_id, client_secret } = this.registration;
    return send(this.postern.local(`${issuer}/oauth/${endpoint}`), { form: { client_id, client_secret, ...form } });
  }

  refresh(refresh_token, form, issuer) {
    return this.post('token', { grant_type: 'refresh_token', refresh_token, ...form }, issuer);
  }

  flow(query, agent) {
    return new Flow(this, query, agent);
  }

  /** A whole sign-in, with these `form` fields at consent. Returns the token answer, with the access token's `claims`. */
  async signIn(user, query, form) {
    const flow = this.flow(query);
    const { status, body } = await flow.redeem(await flow.code(user, form));
    assert.equal(status, 200, JSON.stringify(body));
    return { ...body, claims: decodeJwt(body.access_token) };
  }
}

/** One authorization, a step at a time. */
class Flow {
  verifier = randomBytes(32).toString('base64url');

  constructor(client, query, agent = new Agent(client.postern)) {
    Object.assign(this, { client, agent, postern: client.postern });
    this.query = {
      client_id: client.id,
      redirect_uri: client.registration.redirect_uris[0],
      response_type: 'code',
      state: 'client-state',
      code_challenge: createHash('sha256').update(this.verifier).digest('base64url'),
      code_challenge_method: 'S256',
      ...query,
    };
    this.url = `${client.resource.issuer}/oauth/authorize?${params(this.query)}`;
  }

  async begin() {
    const response = await this.agent.visit(this.url);
    this.readLoginUrl(response.location);
    return response;
  }

  readLoginUrl(url) {
    this.loginRequestId = url?.searchParams.get('login_request_id');
    this.stateOnlyUrl = `${this.client.resource.connection.callback_url}?state=${url?.searchParams.get('state')}`;
  }

  async postUser(user = USER, token = undefined) {
    const route = `/connections/${this.client.resource.connection.id}/auth-requests/${this.loginRequestId}/user`;
    const response = await this.postern.api('POST', route, user, token);
    this.redirectTo ??= response.body.redirect_to;
    return response;
  }

  /** Up to the consent page, or to the client if there is none. */
  async logIn(user) {
    await this.begin();
    const posted = await this.postUser(user);
    assert.equal(posted.status, 200, posted.text);
    this.page = await this.agent.visit(this.redirectTo);
    return this.page;
  }

  get consentForm() {
    const [, action, csrf_token] = /<form method="post" action="([^"]+)".*?value="([^"]+)"/s.exec(this.page.text);
    return { url: this.postern.url + action, csrf_token, scope: this.inputs('scope', 'checked') };
  }

  /** The values of the page's inputs of this name, or of those among them that have this attribute. */
  inputs(name, attribute = '') {
    const found = this.page.text.matchAll(new RegExp(`<input [^>]*name="${name}" value="([^"]*)"([^>]*)>`, 'g'));
    return [...found].flatMap(([, value, rest]) => (rest.includes(attribute) ? value : []));
  }

  decide(decision = 'allow', form = {}, agent = this.agent) {
    const { url, ...fields } = this.consentForm;
    return agent.visit(url, { form: { ...fields, decision, ...form } });
  }

  /** The parameters that reach the client's redirect URI. */
  async answer(user, form) {
    const page = await this.logIn(user);
    const { location, text } = page.location ? page : await this.decide('allow', form);
    assert.ok(location, text);
    return Object.fromEntries(location.searchParams);
  }

  async code(user, form) {
    const answer = await this.answer(user, form);
    assert.ok(answer.code, JSON.stringify(answer));
    return answer.code;
  }

  redeem(code, form, issuer) {
    const grant = {
      grant_type: 'authorization_code',
      code,
      code_verifier: this.verifier,
      redirect_uri: this.query.redirect_uri,
    };
    return this.client.post('token', { ...grant, ...form }, issuer);
  }
}
