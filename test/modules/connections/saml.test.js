import assert from 'node:assert/strict';
import { test } from 'node:test';
import { allowed, clientWith, newOrganization, retryLink } from '../../support/connections.js';
import { Agent } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { mockClock } from '../../support/postern.js';
import { newSigner, samlPeer, TRANSIENT } from '../../support/saml-peer.js';
import { sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();
const SECOND = newSigner();
const SIGNATURE = /<ds:Signature.*<\/ds:Signature>/s;
const ASSERTION = /<saml:Assertion.*<\/saml:Assertion>/s;

/** A flow that has been to the provider, with the response that it is to post. */
async function answered(client, peer, options) {
  const flow = client.flow();
  return Object.assign(
    flow,
    await peer.respond(Object.fromEntries((await flow.begin()).location.searchParams), options),
  );
}

/** As a browser does it: the cross-site POST has no cookie, and the redirect after it has. */
async function post(flow, { alter = (xml) => xml, form, agent = flow.agent } = {}) {
  const SAMLResponse = Buffer.from(alter(Buffer.from(flow.form.SAMLResponse, 'base64').toString())).toString('base64');
  const answer = await send(flow.acs, { form: { ...flow.form, SAMLResponse, ...form } });
  flow.page = answer.location ? await agent.visit(answer.location) : answer;
  return flow.page;
}

async function claimsOf(client, peer, options, how) {
  const flow = await answered(client, peer, options);
  await post(flow, how);
  return (await allowed(flow)).claims;
}

test('a signed assertion, or a signed response, signs the user in', async (t) => {
  const peer = await samlPeer(t);
  const client = await clientWith(postern, peer.saml);
  const [first, second] = [await claimsOf(client, peer), await claimsOf(client, peer, { signs: 'response' })];
  assert.deepEqual(
    [first.external_sub, first.email, first.email_verified, first.name],
    ['ada@example.com', 'ada@example.com', true, 'Ada'],
  );
  assert.deepEqual([/^usr_/.test(first.sub), second.sub], [true, first.sub]);
  assert.doesNotMatch(peer.request, /RequestedAuthnContext|Format=/);
});

test('unsigned, altered, wrapped, expired and misdirected responses are refused', async (t) => {
  const peer = await samlPeer(t);
  const client = await clientWith(postern, peer.saml);
  const [past, future] = [-120_000, 120_000].map((offset) => new Date(Date.now() + offset).toISOString());
  const forged = (xml) => ASSERTION.exec(xml)[0].replace(SIGNATURE, '').replace('ada@', 'boss@');

  for (const [options, alter, cause] of [
    [{}, (xml) => xml.replace(SIGNATURE, ''), /not signed/],
    [{}, (xml) => xml.replace('ada@', 'boss@'), /altered/],
    [{ signs: 'response' }, (xml) => xml.replace('ada@', 'boss@'), /altered/],
    [{}, (xml) => xml.replace('<saml:Assertion', `${forged(xml)}$&`), /more than one assertion/],
    [{}, (xml) => xml.replace(ASSERTION, `<samlp:Extensions>$&</samlp:Extensions>${forged(xml)}`), /not signed/],
    [{ tags: { ConditionsNotOnOrAfter: past } }, undefined, /expired/],
    [{ tags: { SubjectConfirmationDataNotOnOrAfter: past } }, undefined, /expired/],
    [{ tags: { ConditionsNotBefore: future } }, undefined, /not valid yet/],
    [{ tags: { Audience: 'https://other.example' } }, undefined, /another service/],
    [{ tags: { SubjectRecipient: 'https://other.example/acs' } }, undefined, /another recipient/],
    [{ tags: { Destination: 'https://other.example/acs' }, signs: 'response' }, undefined, /another recipient/],
    [{ edit: (xml) => xml.replace(/(Data) NotOnOrAfter="[^"]*"/, '$1') }, undefined, /refused/],
    [{ tags: { Issuer: 'https://other.example' } }, undefined, /another provider/],
    [{ tags: { InResponseTo: '_other' } }, undefined, /another request/],
    [{ edit: (xml) => xml.replace(/ InResponseTo="[^"]*"/g, '') }, undefined, /another request, or none/],
    [{ edit: (xml) => xml.replace(/ InResponseTo="[^"]*"\/>/, '/>') }, undefined, /another request, or none/],
    [{ edit: (xml) => xml.replace(':bearer', ':holder-of-key') }, undefined, /another recipient/],
    [{}, (xml) => xml.replace(ASSERTION, '<saml:EncryptedAssertion/>'), /encrypted/],
    [{}, (xml) => `<!DOCTYPE a [<!ENTITY b "c">]>${xml}`, /DOCTYPE/],
    [{}, (xml) => xml.replace('<samlp:Status>', `${'<a/>'.repeat(20_000)}$&`), /tags/],
    [{}, () => 'not XML', /well-formed/],
  ]) {
    assertRefused(
      await post(await answered(client, peer, options), { alter }),
      400,
      'provider_response_invalid',
      cause,
    );
  }
  peer.signer = SECOND;
  assertRefused(await post(await answered(client, peer)), 400, 'provider_response_invalid', /not in the metadata/);
  assertRefused(
    await post(await answered(client, peer), { alter: () => 'x'.repeat(800_000) }),
    413,
    'body_too_large',
    /1 MiB/,
  );
  assert.equal((await postern.must('GET', `/users?connection_id=${client.connections[0].id}`)).total_size, 0);
});

test('an algorithm that cannot be verified is named, and is not called tampering', async (t) => {
  const peer = await samlPeer(t);
  const client = await clientWith(postern, peer.saml);
  for (const [used, other] of [
    ['#rsa-sha256', '#ecdsa-sha256'],
    ['#rsa-sha256', '#rsa-sha384'],
    ['#rsa-sha256', '#hmac-sha1'],
    ['#sha256', '#sha384'],
  ]) {
    const page = await post(await answered(client, peer), { alter: (xml) => xml.replace(used, other) });
    assertRefused(page, 400, 'provider_response_invalid', new RegExp(`the algorithm ${other.slice(1)}, which`));
    assert.doesNotMatch(page.text, /altered/);
  }
});

test("AD FS's and Shibboleth's attributes need no mapping, and a line end in a signature does no harm", async (t) => {
  const [old, usual] = ['http://schemas.xmlsoap.org/claims/', 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/'];
  const peer = await samlPeer(t, { nameId: 'CORP\\ada' });
  const client = await clientWith(postern, peer.saml);
  for (const address of [`${usual}upn`, `${old}UPN`, `${old}EmailAddress`]) {
    peer.attributes = {
      [address]: 'ada@corp.example',
      [`${old}Group`]: ['Staff', 'Sales'],
      [`${old}CommonName`]: 'Ada L',
    };
    const { email, groups, name } = await claimsOf(client, peer);
    assert.deepEqual([email, groups, name], ['ada@corp.example', ['Staff', 'Sales'], 'Ada L']);
  }
  peer.attributes = { 'urn:oid:1.3.6.1.4.1.5923.1.1.1.10': '<saml:NameID>lasting-id</saml:NameID>' };
  const alter = (xml) => xml.replace(/<ds:SignatureValue>.{64}/, '$&&#13;\n');
  assert.equal(
    (await claimsOf(client, peer, { tags: { NameIDFormat: TRANSIENT } }, { alter })).external_sub,
    'lasting-id',
  );
});

test('metadata with no RSA certificate is saved with a warning', async (t) => {
  const peer = await samlPeer(t, { published: [newSigner('ec -pkeyopt ec_paramgen_curve:P-256')] });
  const { warnings } = await postern.must('POST', '/connections', { ...peer.saml, default: false });
  assert.match(warnings.join(), /no RSA certificate/);
});

test('a comment inside a signed name does not cut it short', async (t) => {
  const peer = await samlPeer(t, { nameId: 'boss@example.com.evil.example' });
  const claims = await claimsOf(
    await clientWith(postern, peer.saml),
    peer,
    {},
    { alter: (xml) => xml.replace('.evil', '<!---->.evil') },
  );
  assert.equal(claims.external_sub, peer.nameId);
});

test('a response works once, for its own flow and connection, and never unsolicited', async (t) => {
  const peer = await samlPeer(t);
  const [client, other] = [await clientWith(postern, peer.saml), await clientWith(postern, peer.saml)];
  const [flow, second, foreign] = [
    await answered(client, peer),
    await answered(client, peer),
    await answered(other, peer),
  ];
  assertRefused(await post(flow, { form: { RelayState: undefined } }), 400, 'invalid_state', /answers no sign-in/);
  assertRefused(await send(foreign.acs, { form: flow.form }), 400, 'invalid_state');
  assert.equal((await post(flow)).status, 200);
  assertRefused(await post(flow, { agent: new Agent(postern) }), 400, 'wrong_browser');
  assert.match((await post(flow)).text, /value="allow"/);
  assert.equal(
    (await postern.events({ connection_id: client.connections[0].id, type: 'login.callback', outcome: 'success' }))
      .length,
    1,
  );
  for (const each of [second, foreign]) {
    assertRefused(
      await post(each, { form: { SAMLResponse: flow.form.SAMLResponse } }),
      400,
      'provider_response_invalid',
      /another request/,
    );
  }
});

test("a provider's link that is sent to someone else gives its sender nothing", async (t) => {
  const peer = await samlPeer(t);
  const client = await clientWith(postern, peer.saml);
  const flow = await answered(client, peer);
  const { location } = await send(flow.acs, { form: flow.form });
  const own = location.origin + location.pathname;
  assertRefused(await flow.agent.visit(own), 400, 'invalid_verifier');
  assertRefused(await flow.agent.visit(own.replace('/return', '')), 400, 'user_not_posted');
  assertRefused(
    await flow.agent.visit(`${flow.acs.replace('acs', 'partner:callback')}?state=${flow.form.RelayState}`),
    400,
    'invalid_state',
  );
  assertRefused(await new Agent(postern).visit(location), 400, 'wrong_browser');
  assertRefused(await flow.agent.visit(location), 409, 'login_request_cancelled');
});

test("the provider's refusal is a page with its words, and can be tried again", async (t) => {
  const peer = await samlPeer(t);
  const flow = await answered(await clientWith(postern, peer.saml), peer);
  const status =
    '<samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Responder"><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:AuthnFailed"/></samlp:StatusCode><samlp:StatusMessage>Not assigned</samlp:StatusMessage>';
  const page = await post(flow, {
    alter: (xml) => xml.replace(/<samlp:StatusCode[^>]*>/, status).replace(ASSERTION, ''),
  });
  assertRefused(page, 403, 'login_cancelled', /Not assigned/);
  const { location } = await flow.agent.visit(retryLink(postern, page));
  assert.equal(
    (await post(Object.assign(flow, await peer.respond(Object.fromEntries(location.searchParams))))).status,
    200,
  );
});

test("Okta's, Entra ID's and Google's attributes need no mapping, and any other can be mapped", async (t) => {
  const [soap, microsoft] = ['http://schemas.xmlsoap.org/ws/2005/05/identity/claims', 'http://schemas.microsoft.com'];
  const organization = await newOrganization(postern);
  const { email } = organization;
  for (const [fields, nameId, attributes, subject] of [
    [{ provider: 'okta' }, email, { firstName: 'Ada', lastName: 'L', groups: ['a', 'b'] }, email],
    [
      { provider: 'google-workspace' },
      email,
      { Email: email, first_name: 'Ada', last_name: 'L', Groups: ['a', 'b'] },
      email,
    ],
    [
      { provider: 'entra' },
      'upn@contoso.onmicrosoft.com',
      {
        [`${microsoft}/identity/claims/objectidentifier`]: 'object-id',
        [`${soap}/emailaddress`]: email,
        [`${soap}/givenname`]: 'Ada',
        [`${soap}/surname`]: 'L',
        [`${microsoft}/ws/2008/06/identity/claims/groups`]: ['a', 'b'],
      },
      'object-id',
    ],
    [
      { claim_mapping: { sub: 'uid', name: 'cn', groups: 'teams' } },
      'opaque',
      { uid: '7', mail: email, cn: 'Ada L', teams: ['a', 'b'] },
      '7',
    ],
  ]) {
    const peer = await samlPeer(t, { nameId, attributes });
    const claims = await claimsOf(
      await clientWith(postern, { ...peer.saml, ...fields, organization_id: organization.id }),
      peer,
    );
    assert.deepEqual(
      [claims.external_sub, claims.email, claims.email_verified, claims.name, claims.groups, claims.oid],
      [subject, email, true, 'Ada L', ['a', 'b'], organization.id],
    );
  }
});

test("a transient NameID is no subject, and a guest's address is not verified", async (t) => {
  const peer = await samlPeer(t);
  const client = await clientWith(postern, {
    ...peer.saml,
    organization_id: (await newOrganization(postern)).id,
    allow_guests: true,
  });
  assertRefused(
    await post(await answered(client, peer, { tags: { NameIDFormat: TRANSIENT } })),
    400,
    'subject_missing',
    /transient/,
  );
  assert.equal((await claimsOf(client, peer)).email_verified, false);
});

test('during a rollover every published certificate works, and a new or withdrawn one is noticed', async (t) => {
  const advance = mockClock(t);
  const peer = await samlPeer(t);
  const first = peer.signer;
  const client = await clientWith(postern, peer.saml);
  Object.assign(peer, { published: [first, SECOND], signer: SECOND });
  advance(11);
  await claimsOf(client, peer);
  peer.signer = first;
  await claimsOf(client, peer);
  assert.deepEqual(
    [
      peer.fetches,
      (await postern.must('GET', `/connections/${client.connections[0].id}`)).connection.idp_certificates.length,
    ],
    [2, 2],
  );

  peer.metadataStatus = 500;
  advance(3601);
  await claimsOf(client, peer);
  assert.equal((await postern.events({ connection_id: client.connections[0].id, type: 'connection.fetch' })).length, 1);
  Object.assign(peer, { metadataStatus: 200, published: [SECOND] });
  advance(3601);
  assertRefused(await post(await answered(client, peer)), 400, 'provider_response_invalid', /not in the metadata/);
});

test('metadata works as people paste it', async (t) => {
  const peer = await samlPeer(t);
  const xml = peer.metadata();
  const wrapped = (text) =>
    text.replace(/(?<=X509Certificate>)[^<]{100,}/, (body) => `\n${body.replace(/.{64}/g, '    $&\n')}\n`);
  for (const idp_metadata_xml of [
    `\ufeff\n<?xml version="1.0" encoding="UTF-16"?>\n${wrapped(xml).replaceAll('><', '>\n<')}\n`.replaceAll(
      '\n',
      '\r\n',
    ),
    xml
      .replace(/<(\/?)(?!ds:)(\w)/g, '<$1ns0:$2')
      .replace('xmlns=', 'xmlns:ns0=')
      .replace(/\bds(?=[:=])/g, 'sig'),
    xml.replace(/(?<=X509Certificate>)[^<]{100,}/, '-----BEGIN CERTIFICATE-----&#13;\n$&\n-----END CERTIFICATE-----'),
    `<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata">${xml.replace(' use="signing"', '')}<!--${' '.repeat(500_000)}--></EntitiesDescriptor>`,
  ]) {
    const client = await clientWith(postern, { type: 'saml', name: 'Pasted', idp_metadata_xml });
    assert.equal((await claimsOf(client, peer)).external_sub, peer.nameId);
    assert.equal(
      (await postern.must('PATCH', `/connections/${client.connections[0].id}`, { name: 'Renamed' })).connection
        .idp_entity_id,
      peer.entityId,
    );
  }
});

test('metadata that cannot work is refused with the cause', async (t) => {
  const peer = await samlPeer(t);
  const xml = peer.metadata();
  const { connection, warnings } = await postern.must('POST', '/connections', { ...peer.saml, default: false });
  assert.match(warnings[0], /certificate ends on/);
  for (const [fields, cause] of [
    [{}, /is required, and not both/],
    [{ idp_metadata_xml: xml, idp_metadata_url: peer.saml.idp_metadata_url }, /not both/],
    [{ idp_metadata_xml: xml.slice(0, -30) }, /not well-formed/],
    [{ idp_metadata_xml: '<!doctype html><html>' }, /web page/],
    [{ idp_metadata_xml: (await send(connection.metadata_url)).text }, /describes a service provider/],
    [{ idp_metadata_xml: xml.replace('"signing"', '"encryption"') }, /no signing certificate/],
    [{ idp_metadata_xml: xml.replace(/(X509Certificate>).{40}/, '$1') }, /damaged/],
    [{ idp_metadata_xml: xml.replace(`${peer.url}/sso`, 'javascript:alert(1)') }, /not https/],
    [{ idp_metadata_xml: ' '.repeat(1_100_000) }, /at most 1048576/],
    [{ idp_metadata_url: `${peer.url}/nothing` }, /^idp_metadata_url does not work.*404/],
  ]) {
    assertRefused(
      await postern.api('POST', '/connections', { type: 'saml', name: 'N', ...fields }),
      400,
      'invalid_argument',
      cause,
    );
  }
  assertRefused(
    await postern.api('POST', '/connections', { ...peer.saml, name: 'x'.repeat(70_000) }),
    413,
    'body_too_large',
  );
});

test('a response that is slow to check holds up neither the server nor an ordinary sign-in', async (t) => {
  const peer = await samlPeer(t, { published: [SECOND, newSigner()], signer: SECOND });
  const client = await clientWith(postern, peer.saml);
  await claimsOf(client, peer);
  const [slow, ordinary] = [await answered(client, peer), await answered(client, peer)];
  const alter = (xml) => xml.replace('<saml:Subject>', `${'<a/>'.repeat(6000)}$&`);
  const order = [];
  const refusal = post(slow, { alter }).finally(() => order.push('slow'));
  assert.equal((await post(ordinary)).status, 200);
  order.push('ordinary');
  assertRefused(await refusal, 400, 'provider_response_invalid');
  assert.deepEqual(order, ['ordinary', 'slow']);
});

test('names that differ by a space which is not XML’s are two users', async (t) => {
  const peer = await samlPeer(t, { nameId: '\n  boss\n' });
  const client = await clientWith(postern, peer.saml);
  const first = await claimsOf(client, peer);
  peer.nameId = 'boss\u00a0';
  assert.equal(first.external_sub, 'boss');
  assert.notEqual((await claimsOf(client, peer)).sub, first.sub);
});
