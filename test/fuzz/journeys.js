import { atSignIn, clientWith, submit } from '../support/connections.js';
import { linkFor, openAccount, Visitor } from '../support/dashboard.js';
import { LOOPBACK, TestClient, USER } from '../support/flow.js';
import { hintHeader, newGateway, request, rotating, signInDownstream, toolCall } from '../support/gateway.js';
import { send } from '../support/http.js';
import { newKey, newMachine } from '../support/machines.js';
import { unique } from '../support/postern.js';
import { samlPeer } from '../support/saml-peer.js';
import { signInVia, standIn } from '../support/stand-in.js';
import { newConsultant, role_scopes, userIdOf, WRITE } from '../support/teams.js';
import { mutateRequest } from './mutate.js';

/** Parameters that a valid request may leave out. */
const OPTIONAL = [
  'scope resource prompt nonce response_mode request request_uri max_age login_hint user_identity dpop_jkt claims',
  'client_secret client_assertion client_assertion_type token_type_hint access_token grant_types response_types',
  'jwks jwks_uri contacts logo_uri software_statement roles groups custom_attributes allowed_scopes login_failed organization organizations',
  'organization_external_id phone_number error error_description iss step switch email connection page disconnect next',
].flatMap((line) => line.split(' '));

const PASSWORD = 'a long enough password';

async function useTokens(client, { access_token, refresh_token }) {
  const { issuer, resource_uri } = client.resource;
  await send(`${issuer}/oauth/userinfo`, { headers: { authorization: `Bearer ${access_token}` } });
  await client.post('introspect', { token: access_token });
  const { body } = await client.refresh(refresh_token, { scope: 'todo:read', resource: resource_uri });
  await client.post('revoke', { token: body.refresh_token });
}

/** Each sets the server up, and returns what a well-behaved caller then does. */
export const JOURNEYS = {
  async 'registration, a bridge sign-in and its tokens'(_t, postern) {
    const resource = await postern.resource({ enable_dpop: true });
    return async () => {
      const metadata = { token_endpoint_auth_method: 'client_secret_post', scope: 'todo:read' };
      const client = await TestClient.register(postern, resource, metadata);
      const user = { ...USER, name: 'Ada', roles: ['editor'], organization_external_id: 'fuzzed' };
      await useTokens(client, await client.signIn(user, { scope: 'openid profile todo:read', nonce: 'n' }));
      const { registration_client_uri: url, registration_access_token: token, ...json } = client.registration;
      for (const method of ['GET', 'PUT', 'DELETE'])
        await send(url, {
          method,
          json: method === 'PUT' ? json : undefined,
          headers: { authorization: `Bearer ${token}` },
        });
    };
  },

  async 'a choice of organization, a list of tools and a change of access'(t, postern) {
    const policy = { tool_scopes: { add: [WRITE] }, blocked_tools: ['debug_*'], resource: { role_scopes } };
    const { client, resource, post, upstream } = await newGateway(t, postern, policy);
    upstream.answer = (res) =>
      res.setHeader('content-type', 'application/json').end('{"id":1,"result":{"tools":[{"name":"add"}]}}');
    return async () => {
      const { user, acme } = newConsultant();
      const flow = client.flow({ organization: acme });
      await flow.begin();
      await postern.must('GET', `/connections/${resource.connection.id}/auth-requests/${flow.loginRequestId}`);
      const tokens = await client.signIn(user, {}, { organization: acme });
      const route = `/users/${await userIdOf(postern, user)}`;
      await postern.must('POST', `${route}:update_access`, { organization_external_id: acme, roles: ['member'] });
      await post(tokens, request('tools/list'));
      await postern.must('POST', `${route}:revoke`, { organization_external_id: acme });
    };
  },

  async 'a sign-in at the root issuer'(_t, postern) {
    const resource = { ...(await postern.resource()), issuer: postern.url };
    const client = await TestClient.register(postern, resource);
    return async () =>
      useTokens(client, await client.signIn(USER, { resource: resource.resource_uri, scope: 'openid todo:read' }));
  },

  async 'machine clients'(_t, postern) {
    const key = await newKey('k');
    const [bySecret, byKey] = [
      await newMachine(postern, { scopes: ['a'] }),
      await newMachine(postern, { jwks: { keys: [key.jwk] } }),
    ];
    const { client_id, client_secret } = bySecret;
    const url = `${postern.url}/oauth/token`;
    return async () => {
      await send(url, { json: { grant_type: 'client_credentials', client_id, client_secret } });
      await send(url, { form: await key.proof(byKey.client_id, postern.url) });
      await postern.introspect(await postern.tokenOf(bySecret, { scope: 'a' }));
    };
  },

  async 'an OIDC sign-in'(t, postern) {
    const client = await clientWith(postern, (await standIn(t)).oidc);
    return () => signInVia(client, { prompt: 'consent' });
  },

  async 'an OAuth 2 sign-in'(t, postern) {
    const client = await clientWith(postern, (await standIn(t)).oauth2);
    return () => signInVia(client, { prompt: 'consent' });
  },

  async 'a SAML sign-in'(t, postern) {
    const peer = await samlPeer(t);
    const client = await clientWith(postern, peer.saml);
    return async () => {
      const flow = client.flow();
      const { acs, form } = await peer.respond(Object.fromEntries((await flow.begin()).location.searchParams));
      flow.page = await flow.agent.visit(acs, { form });
      await flow.decide('deny');
    };
  },

  async 'setting and using a password'(_t, postern) {
    const client = await clientWith(postern, { type: 'password', name: 'Passwords' });
    const user = { connection_id: client.connections[0].id };
    return async () => {
      const email = `${unique('user')}@example.com`;
      const { set_password_url } = await postern.must('POST', '/users', { ...user, email });
      await send(set_password_url);
      await send(`${postern.url}/password`, {
        form: { token: new URL(set_password_url).searchParams.get('token'), password: PASSWORD },
      });
      const flow = await atSignIn(client);
      await submit(flow, { connection: user.connection_id, email, password: PASSWORD });
      await flow.decide();
    };
  },

  async 'consent first, and calls through the gateway'(t, postern) {
    const peer = rotating(await standIn(t));
    const gateway = {
      forward: 'downstream_token',
      connection: peer.oidc,
      tool_scopes: { add: ['todo:read'] },
      embed_origins: [new URL(LOOPBACK).origin],
    };
    const { client, post, url } = await newGateway(t, postern, gateway);
    const hint = { subject: peer.user.sub };
    const opening = request('initialize', { protocolVersion: '2025-11-25', capabilities: {} });
    return async () => {
      const tokens = await signInDownstream(client, { user_identity: JSON.stringify(hint) });
      await send(`${url}/embed`, { headers: { origin: gateway.embed_origins[0] } });
      for (const message of [
        opening,
        toolCall('add', { a: 1 }),
        [toolCall('add'), request('resources/read', { uri: 'a:b' }, 2)],
      ])
        await post(tokens, message, hintHeader(hint));
      await send(url, { headers: { authorization: `Bearer ${tokens.access_token}` } });
    };
  },

  async 'the page of connected apps'(_t, postern) {
    const resource = await postern.resource();
    const client = await TestClient.register(postern, resource);
    return async () => {
      await client.signIn();
      const { visitor } = await openAccount(postern, resource, USER);
      await visitor.submit(
        await visitor.submit(`${resource.issuer}/account?disconnect=${client.id}`, 'Disconnect'),
        'Sign out',
      );
    };
  },

  async 'a dashboard sign-in'(_t, postern) {
    const email = 'visitor@example.com';
    await postern.must('POST', '/operators', { email });
    return async () => {
      const visitor = new Visitor(postern);
      await visitor.submit('/dashboard', 'Sign in', { email, password: PASSWORD });
      await visitor.submit(await linkFor(postern, email), 'Sign in');
    };
  },
};

/**
 * Makes a journey, with mutations of its request number `target` sent in that request's place. One that is not
 * refused is carried on with, so that what it stored is also read. Returns how many requests the journey made.
 */
export async function travel(world, dice, journey, target, tries) {
  const original = globalThis.fetch;
  let count = 0;
  let broken;
  async function deliver(valid) {
    for (let left = count++ === target ? tries : 0; left > 0; left--) {
      const response = await world.fetch(mutateRequest(dice, valid, OPTIONAL));
      if (response.status < 400 && (left === 1 || dice.chance(0.4))) return response;
    }
    return world.fetch(valid);
  }
  globalThis.fetch = (url, init) => {
    if (!world.serves(url)) return original(url, init);
    const isForm = init.body instanceof URLSearchParams;
    const headers = { ...(isForm && { 'content-type': 'application/x-www-form-urlencoded' }), ...init.headers };
    return deliver({ url: String(url), method: init.method, headers, body: init.body && String(init.body) }).catch(
      (error) => {
        broken = error;
        throw error;
      },
    );
  };
  try {
    await journey();
  } catch (error) {
    // A mutation may well spoil the rest, but each request must get an answer.
    if (broken || target === undefined) throw error;
  } finally {
    globalThis.fetch = original;
  }
  return count;
}
