import assert from 'node:assert/strict';
import { decodeJwt } from 'jose';
import { unique } from './postern.js';

export const [READ, WRITE, BOTH] = ['todo:read', 'todo:write', 'todo:read todo:write'];
export const role_scopes = { admin: [READ, WRITE], member: [READ] };

/** A new person who is an admin of one new organization and a member of another. */
export function newConsultant() {
  const [sub, acme, globex] = ['user', 'acme', 'globex'].map(unique);
  const organizations = [
    { external_id: acme, name: 'Acme', roles: ['admin'] },
    { external_id: globex, name: 'Globex', roles: ['member'] },
  ];
  return { acme, globex, user: { sub, email: 'ada@example.com', organizations } };
}

export async function userIdOf(postern, { sub }) {
  return (await postern.must('GET', `/users?sub=${sub}`)).users[0].id;
}

export async function organizationOf(postern, externalId) {
  return (await postern.must('GET', `/organizations?external_id=${externalId}`)).organizations[0];
}

/** Allows with these form fields, and returns the access token's claims. */
export async function claimsAfter(flow, form) {
  const { location, text } = await flow.decide('allow', form);
  assert.ok(location?.searchParams.get('code'), location?.href ?? text);
  return decodeJwt((await flow.redeem(location.searchParams.get('code'))).body.access_token);
}
