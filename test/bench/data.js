// What Postern holds while it is measured. One of each kind of row is made through HTTP, and then copied.
import { sql } from 'kysely';
import { sealTokens, unsealTokens } from '../../dist/src/auth/downstream/grants.js';
import { newId, randomText } from '../../dist/src/core/ids.js';
import { uriDigest } from '../../dist/src/modules/resources/resource-uris.js';
import { openDatabase } from '../../dist/src/platform/database/database.js';
import { isPostgres } from '../../dist/src/platform/database/dialect.js';
import { openKeyring, readSealedHashKey } from '../../dist/src/platform/keyring.js';
import { TestClient } from '../support/flow.js';
import { rotating, signInDownstream } from '../support/gateway.js';
import { newMachine } from '../support/machines.js';
import { MASTER_KEY } from '../support/postern.js';
import { standIn } from '../support/stand-in.js';
import { run, Served } from './servers.js';

const FORWARD_MODES = ['identity_token', 'downstream_token', 'none'];

/** A quarter of the resources check tokens themselves, and each mode has a quarter. A work uses `inUse` of its quarter. */
export const SIZES = {
  small: { resources: 4, inUse: 1, grantsEach: 2000 },
  tenth: { resources: 1000, inUse: 30, grantsEach: 100 },
  large: { resources: 10_000, inUse: 300, grantsEach: 100 },
};
const CLIENTS_EACH = 10;
/** Of those, at a resource that is not behind the gateway. */
const MACHINES_EACH = 2;
/** A user has one consent, and this many grants. */
const DEVICES = 4;
const TOOL_SCOPES = { '*': ['todo:read'], add_todo: ['todo:write'] };

async function makeOriginals(postern, upstreamUrl) {
  const plain = await postern.resource();
  const { client_id: machineId, client_secret } = await newMachine(postern, {}, plain);
  const direct = (await (await TestClient.register(postern, plain)).signIn()).claims;

  const grantIds = [direct.sid];
  const provider = rotating(await standIn(run), { expires_in: 86_400 });
  for (const forward of FORWARD_MODES) {
    const gateway = { slug: forward.replace('_', '-'), upstream_url: upstreamUrl, forward, tool_scopes: TOOL_SCOPES };
    const isDownstream = forward === 'downstream_token';
    const connection = isDownstream ? { login_url: undefined, ...provider.oidc } : {};
    const client = await TestClient.register(
      postern,
      await postern.resource({ resource_uri: undefined, gateway }, connection),
    );
    grantIds.push((await (isDownstream ? signInDownstream(client) : client.signIn())).claims.sid);
  }
  return { machineId, client_secret, grantIds, bridgeId: plain.connection.id };
}

/** Collects rows, and writes each table's after those that they refer to. */
function writer(db) {
  const tables = new Map();
  const placeholder = (index) => (isPostgres(db) ? `$${index + 1}` : '?');
  return {
    add(table, row) {
      if (!tables.has(table)) tables.set(table, []);
      tables.get(table).push(row);
      return row;
    },
    flush: () =>
      db.transaction().execute(async (trx) => {
        for (const [table, rows] of tables) {
          while (rows.length) {
            const batch = rows.splice(-50);
            let count = 0;
            const values = batch.map((row) => `(${Object.keys(row).map(() => placeholder(count++))})`);
            const text = `insert into ${table} (${Object.keys(batch[0])}) values ${values}`;
            await trx.executeQuery({ ...sql.raw(text).compile(trx), parameters: batch.flatMap(Object.values) });
          }
        }
      }),
  };
}

async function readOriginal(store, grantId) {
  const one = (table, id, by = 'id') => store.db.selectFrom(table).selectAll().where(by, '=', id).executeTakeFirst();
  const grant = await one('grants', grantId);
  const consent = await one('consents', grant.consent_id);
  const downstream = await one('downstream_grants', grantId);
  const resource = await one('resources', consent.resource_id);
  return {
    forward: JSON.parse(resource.fields).gateway?.forward,
    grant,
    consent,
    downstream,
    tokens: downstream && (await unsealTokens(store, downstream)),
    resource,
    client: await one('clients', consent.client_id),
    user: await one('users', consent.user_id),
  };
}

function copyResource({ add }, original) {
  const [id, slug] = [newId('res'), randomText(12).toLowerCase()];
  const fields = JSON.parse(original.fields);
  if (fields.gateway) fields.gateway.slug = slug;
  else fields.resource_uri = `https://${slug}.example.com/mcp`;
  add('resources', { ...original, id, fields: JSON.stringify(fields), gateway_slug: fields.gateway ? slug : null });
  if (!fields.gateway) add('resource_uris', { uri_key: uriDigest(fields.resource_uri), resource_id: id });
  return { id, slug, issuer: `/resources/${id}`, endpoint: `/resources/${id}/oauth/token` };
}

async function multiply(store, originals, { resources: count, inUse, grantsEach }) {
  const { db, keyring } = store;
  const { add, flush } = writer(db);
  const kinds = await Promise.all(originals.grantIds.map((id) => readOriginal(store, id)));
  const machine = await db.selectFrom('clients').selectAll().where('id', '=', originals.machineId).executeTakeFirst();
  const secret = await db
    .selectFrom('client_secrets')
    .selectAll()
    .where('client_id', '=', machine.id)
    .executeTakeFirst();
  const used = { issuers: [], machines: [], grants: [], gatewayGrants: [] };

  const resources = Array.from({ length: count }, (_, n) => {
    const kind = kinds[n % kinds.length];
    // Those in use are spread over the table, as are all their rows.
    const isUsed = (Math.floor(n / kinds.length) * inUse) % (count / kinds.length) < inUse;
    const resource = { ...copyResource({ add }, kind.resource), kind, isUsed, clientIds: [] };
    if (isUsed && !kind.forward) used.issuers.push(resource.issuer);
    return resource;
  });
  for (let n = 0; n < CLIENTS_EACH; n++) {
    for (const { id: resource_id, endpoint, kind, isUsed, clientIds } of resources) {
      if (kind.forward || n >= MACHINES_EACH) {
        clientIds.push(add('clients', { ...kind.client, id: newId('dcr'), resource_id }).id);
        continue;
      }
      const { id: client_id } = add('clients', { ...machine, id: newId('m2m'), resource_id });
      const hash = keyring.hash('client secret', `${client_id}\0${originals.client_secret}`);
      add('client_secrets', { ...secret, id: newId('sks'), client_id, hash });
      if (isUsed) used.machines.push({ endpoint, client_id, client_secret: originals.client_secret });
    }
  }

  for (let n = 0; n < grantsEach; n++) {
    for (const resource of resources) {
      const { id: resource_id, kind, isUsed, clientIds, endpoint, slug } = resource;
      if (n % DEVICES === 0) {
        const { id: user_id } = add('users', { ...kind.user, id: newId('usr'), sub: newId('sub') });
        const parties = { user_id, resource_id, client_id: clientIds[(n / DEVICES) % clientIds.length] };
        resource.consent = add('consents', {
          ...kind.consent,
          ...parties,
          id: newId('usrcnst'),
          parties: randomText(43),
        });
      }
      const { id: consent_id, user_id, client_id } = resource.consent;
      const terms = JSON.stringify({
        ...JSON.parse(kind.grant.terms),
        resourceId: resource_id,
        clientId: client_id,
        userId: user_id,
      });
      const { id } = add('grants', { ...kind.grant, id: newId('grt'), consent_id, issuer: resource_id, terms });
      if (kind.downstream) {
        const sealed_tokens = isUsed ? await sealTokens(store, id, kind.tokens) : kind.downstream.sealed_tokens;
        add('downstream_grants', { ...kind.downstream, id, grant_id: id, user_id, sealed_tokens });
      }
      if (!isUsed) continue;
      const body = `postern_rt_${id}_1`;
      const held = { endpoint, client_id, refresh_token: `${body}_${keyring.hash('refresh token', body)}` };
      if (kind.forward) used.gatewayGrants.push({ ...held, forward: kind.forward, path: `/mcp/${slug}` });
      else used.grants.push(held);
    }
    if (n % 10 === 9) await flush();
  }
  return used;
}

/** A running Postern with data of this size, and the credentials and tokens that are in use there. */
export async function populated(size, upstreamUrl, dataEnv) {
  const postern = await Served.start(dataEnv);
  const originals = await makeOriginals(postern, upstreamUrl);
  const backend = await postern.credential('postern:bridge');
  await postern.close();

  const { POSTERN_DATA_DIR: dataDir, POSTERN_DATABASE_URL: databaseUrl } = postern.dataEnv;
  const db = await openDatabase({ dataDir, databaseUrl }, 'beside');
  if (!databaseUrl) await sql`pragma cache_size = -2000000`.execute(db);
  const keyring = await openKeyring(Buffer.from(MASTER_KEY, 'hex'), await readSealedHashKey(db));
  const used = await multiply({ db, keyring }, originals, SIZES[size]);
  if (databaseUrl) await sql`analyze`.execute(db);
  await db.destroy();

  await postern.restart();
  return Object.assign(postern, used, { backend, bridgeId: originals.bridgeId, jwks: `${postern.url}/keys` });
}
