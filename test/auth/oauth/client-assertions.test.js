import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { test } from 'node:test';
import { CompactSign, exportJWK, exportSPKI, generateKeyPair, UnsecuredJWT } from 'jose';
import { assertRefused, send } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { mockClock } from '../../support/postern.js';
import { slowDatabase } from '../../support/races.js';
import { sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer({ POSTERN_RATE_LIMITS: 'off' });
const resource = await postern.resource();
const now = () => Math.floor(Date.now() / 1000);

async function clientWithKey(alg = 'ES256') {
  const { publicKey, privateKey } = await generateKeyPair(alg, { extractable: true });
  const jwks = { keys: [{ ...(await exportJWK(publicKey)), kid: 'one' }] };
  const { client_id } = await newMachine(postern, { jwks }, resource);
  const claimsWith = (claims) => ({
    iss: client_id,
    sub: client_id,
    aud: resource.issuer,
    jti: randomUUID(),
    exp: now() + 60,
    ...claims,
  });
  const sign = (claims, header, key = privateKey) =>
    new CompactSign(Buffer.from(JSON.stringify(claimsWith(claims)))).setProtectedHeader({ alg, ...header }).sign(key);
  return { client_id, publicKey, claimsWith, sign };
}

async function present(assertion, endpoint = 'token') {
  const type = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';
  const form = {
    grant_type: 'client_credentials',
    token: 'any',
    client_assertion_type: type,
    client_assertion: await assertion,
  };
  return send(`${resource.issuer}/oauth/${endpoint}`, { form });
}

async function assertAccepted(assertion, endpoint) {
  const { status, text } = await present(assertion, endpoint);
  assert.equal(status, 200, text);
}

/** The caller is told nothing, so the hint in the log shows which check refused. */
async function assertRefusedFor(hint, assertion, endpoint) {
  const answer = await present(assertion, endpoint);
  assertRefused(answer, 401, 'invalid_client');
  assert.match(JSON.parse(postern.logs.findLast((line) => line.includes(answer.body.request_id))).hint, hint);
}

test('each kind of key works', async () => {
  for (const alg of ['RS256', 'PS384', 'ES384', 'ES512', 'EdDSA', 'Ed25519'])
    await assertAccepted((await clientWithKey(alg)).sign());
});

test('no signature, an HMAC with the public key, and a signature with any other key are refused', async () => {
  const { sign, claimsWith, publicKey } = await clientWithKey();
  await assertRefusedFor(/has the alg "none"/, new UnsecuredJWT(claimsWith()).encode());
  await assertRefusedFor(/has the alg "HS256"/, sign({}, { alg: 'HS256' }, Buffer.from(await exportSPKI(publicKey))));
  for (const alg of ['ES256', 'ES384']) {
    const other = await generateKeyPair(alg);
    const header = { alg, kid: 'one', jwk: await exportJWK(other.publicKey) };
    await assertRefusedFor(/is not signed with/, sign({}, header, other.privateKey));
  }
  await assertRefusedFor(/is not signed with/, sign({}, { kid: 'two' }));
  await assertAccepted(sign({}, { kid: 'one' }));
});

test('the audience is the issuer, its token endpoint, or the endpoint that is called', async () => {
  const { sign } = await clientWithKey();
  const { issuer } = resource;
  for (const aud of [issuer, [issuer], `${issuer}/oauth/token`, `${issuer}/oauth/revoke`])
    await assertAccepted(sign({ aud }), 'revoke');
  const wrong = [
    undefined,
    [],
    7,
    postern.url,
    (await postern.resource()).issuer,
    `${issuer}/`,
    `${issuer}/oauth/revoke`,
    'https://other.example',
  ];
  for (const aud of wrong) await assertRefusedFor(/aud must be exactly/, sign({ aud }));
  assertRefused(
    await present(sign({ aud: [issuer, 'https://other.example'] })),
    401,
    'invalid_client',
    /another server/,
  );
});

test("the issuer and the subject are the client's id", async () => {
  const [{ sign }, other] = [await clientWithKey(), await clientWithKey()];
  await assertRefusedFor(/as its iss/, sign({ iss: other.client_id }));
  await assertRefusedFor(/no valid iss/, sign({ iss: undefined }));
  await assertRefusedFor(/sub must be/, sign({ sub: undefined }));
  await assertRefusedFor(/is not signed with/, sign({ iss: other.client_id, sub: other.client_id }));
});

test('it must expire, within a day, and clocks may differ by 15 seconds', async (t) => {
  mockClock(t);
  const { sign } = await clientWithKey();
  for (const claims of [{ exp: now() - 14 }, { exp: now() + 86_400 }, { nbf: now() + 15 }])
    await assertAccepted(sign(claims));
  await assertRefusedFor(/has expired/, sign({ exp: now() - 15 }));
  await assertRefusedFor(/not valid yet/, sign({ nbf: now() + 16 }));
  await assertRefusedFor(/more than a day/, sign({ exp: now() + 90_000 }));
  for (const exp of [undefined, String(now() + 60)]) await assertRefusedFor(/no valid exp/, sign({ exp }));
});

test('it works once, at any endpoint, until it has expired', async (t) => {
  const advance = mockClock(t);
  const { sign } = await clientWithKey();
  for (const jti of [undefined, '', 7]) await assertRefusedFor(/no valid jti/, sign({ jti }));
  const assertion = await sign({ jti: 'same' });
  await assertAccepted(assertion);
  advance(74);
  for (const endpoint of ['token', 'revoke', 'introspect'])
    await assertRefusedFor(/works only once/, assertion, endpoint);
  await assertRefusedFor(/works only once/, sign({ jti: 'same' }));
  await assertAccepted((await clientWithKey()).sign({ jti: 'same' }));
});

test('a forged assertion does not use up the id of a real one', async () => {
  const { sign } = await clientWithKey();
  await assertRefusedFor(/is not signed with/, sign({ jti: 'next' }, {}, (await generateKeyPair('ES256')).privateKey));
  await assertAccepted(sign({ jti: 'next' }));
});

test('of 20 parallel uses, one succeeds', async (t) => {
  const assertion = await (await clientWithKey()).sign();
  slowDatabase(t, postern);
  const answers = await Promise.all(Array.from({ length: 20 }, () => present(assertion)));
  assert.deepEqual(answers.map(({ status }) => status).sort(), [200, ...Array(19).fill(401)]);
});
