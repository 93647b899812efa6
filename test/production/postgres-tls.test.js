import assert from 'node:assert/strict';
import dns from 'node:dns';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { sql } from 'kysely';
import { openDatabase } from '../../dist/src/platform/database/database.js';
import { splitTls } from '../../dist/src/platform/database/postgres/tls.js';
import { MASTER_KEY, scratchFolder, TestPostern } from '../support/postern.js';
import { Cluster, lacksPostgres } from '../support/postgres.js';
import { cli } from '../support/processes.js';
import { localhostCertificate } from '../support/tls.js';

const modeOf = (rest, env = {}) => splitTls(`postgres://user:hunter2@${rest}`, env).tls.mode;

test('only loopback and Unix sockets go without verified TLS, unless sslmode says otherwise', (t) => {
  const expected = {
    disable: [
      ...['localhost/p', 'LOCALHOST/p', '127.0.0.1/p', '127.8.9.1:5/p', '[::1]/p', '[::ffff:127.0.0.1]/p'],
      ...['%2Frun%2Fpostgresql/p', '/p?host=/run/postgresql&sslmode=require', 'db.test/p?host=127.0.0.1'],
      ...['db.test/p?sslmode=disable', 'db.test/p?ssl=0', 'db.test/p?ssl=true&sslmode=disable'],
    ],
    'no-verify': [
      'db.test/p?sslmode=no-verify',
      'localhost/p?ssl=no-verify',
      'db.test/p?sslmode=require&uselibpqcompat=true',
    ],
    'verify-ca': [
      'db.test/p?sslmode=verify-ca&sslrootcert=a',
      'db.test/p?sslmode=require&sslrootcert=a&uselibpqcompat=true',
    ],
    'verify-full': [
      ...['db.test/p', 'postgres/p', '10.0.0.1/p', '[fd00::1]/p', '127.0.0.1.test/p', 'localhost.test/p'],
      ...[
        'localhost/p?host=db.test',
        '/p?host=/run&host=db.test',
        'db.test/p?sslmode=',
        'db.test/p?sslrootcert=system',
      ],
      ...['require', 'prefer', 'allow', 'verify-ca'].map((mode) => `db.test/p?sslmode=${mode}`),
      ...['localhost/p?ssl=true', 'localhost/p?sslrootcert=a', 'localhost/p?sslnegotiation=direct'],
    ],
  };
  for (const [mode, urls] of Object.entries(expected)) for (const url of urls) assert.equal(modeOf(url), mode, url);
  assert.equal(modeOf('db.test/p', { PGSSLMODE: 'disable' }), 'disable');
  assert.equal(modeOf('db.test/p?sslmode=verify-full', { PGSSLMODE: 'disable' }), 'verify-full');
  assert.equal(modeOf('db.test/p?sslmode=verify-ca', { PGSSLROOTCERT: 'a' }), 'verify-ca');

  t.after(() => delete process.env.PGHOST);
  process.env.PGHOST = 'db.test';
  assert.deepEqual([modeOf('/p'), modeOf('localhost/p')], ['verify-full', 'disable']);
  const { connectionString } = splitTls('postgres://h/p?options=-c%20a%3Db&%73slmode=require&ssl=0&port=5', {});
  assert.equal(connectionString, 'postgres://h/p?options=-c%20a%3Db&port=5');
});

test('an unknown sslmode is refused, with what to write', () => {
  for (const [query, message, env] of [
    ['', /PGSSLMODE=on is not known/, { PGSSLMODE: 'on' }],
    ['ssl=yes', /ssl=yes is not known/],
    ['sslmode=require?password=hunter2', /sslmode=require\.\.\. is not known/],
  ]) {
    assert.throws(() => modeOf(`db.test/p?${query}`, env), message);
    assert.throws(() => modeOf(`db.test/p?${query}`, env), /POSTERN_DATABASE_URL, write sslmode=verify-full/);
  }
});

test('a real PostgreSQL is reached as the URL says, and each failure names the setting', {
  skip: lacksPostgres,
}, async (t) => {
  const cluster = await Cluster.start({ fsync: 'off' });
  t.after(() => cluster.remove());
  // So db.test counts as another host, and every connection still stays on loopback.
  const { lookup } = dns;
  t.mock.method(dns, 'lookup', (_host, ...rest) => lookup('127.0.0.1', ...rest));
  const urlOf = (host, query = '') => `postgres://postgres:hunter2@${host}:${cluster.port}/postgres?${query}`;
  const IS_ENCRYPTED = sql`select ssl from pg_stat_ssl where pid = pg_backend_pid()`;
  async function isEncrypted(...where) {
    const db = await openDatabase({ databaseUrl: urlOf(...where) }, 'read');
    return (await IS_ENCRYPTED.execute(db).finally(() => db.destroy())).rows[0].ssl;
  }
  const refuses = (host, query, advice) =>
    assert.rejects(isEncrypted(host, query), ({ message }) => {
      for (const pattern of [advice, /POSTERN_DATABASE_URL/, /^(?!.*hunter2)/s]) assert.match(message, pattern);
      return true;
    });

  await refuses('db.test', 'password=a@hunter2', /does not support SSL.*sslmode=disable/);
  await refuses('localhost', 'sslmode=require', /does not support SSL/);
  assert.deepEqual([await isEncrypted('localhost'), await isEncrypted('db.test', 'sslmode=disable')], [false, false]);

  const [own, other] = [localhostCertificate(), localhostCertificate()];
  const empty = join(scratchFolder(), 'empty.pem');
  writeFileSync(empty, '');
  await cluster.serveTls(own);
  await refuses('db.test', '', /not trusted.*sslrootcert=FILE/);
  await refuses('db.test', 'sslmode=require', /not trusted.*sslrootcert=FILE.*sslmode=no-verify/);
  await refuses('db.test', `sslmode=require&sslrootcert=${other.cert}`, /not trusted/);
  await refuses('db.test', `sslrootcert=${own.cert}`, /a host name that the certificate has.*sslmode=verify-ca/);
  await refuses('db.test', `sslmode=verify-ca&sslrootcert=${empty}`, /sslrootcert .* holds no certificate/);
  await refuses('db.test', `sslrootcert=${empty}.gone`, /sslrootcert .* cannot be read \(ENOENT\)/);
  assert.equal(await isEncrypted('db.test', 'sslmode=no-verify'), true);
  assert.equal(await isEncrypted('db.test', `sslmode=verify-ca&sslrootcert=${own.cert}`), true);

  const POSTERN_DATABASE_URL = urlOf('localhost', `sslmode=verify-full&sslrootcert=${own.cert}`);
  const postern = await TestPostern.start({ POSTERN_DATABASE_URL, POSTERN_SIGNING_ALG: 'ES256' });
  const { rows } = await IS_ENCRYPTED.execute(postern.db).finally(() => postern.close());
  assert.equal(rows[0].ssl, true);

  const cwd = scratchFolder();
  const env = { POSTERN_DATABASE_URL, POSTERN_MASTER_KEY: MASTER_KEY, POSTERN_PORT: '0' };
  assert.equal((await cli(['backup', 'a.backup'], { cwd, env })).code, 0);
  env.POSTERN_DATABASE_URL = urlOf('127.0.0.1', 'sslmode=verify-full');
  for (const command of ['serve', 'backup b.backup', 'restore a.backup', 'credentials recover']) {
    const { code, stderr } = await cli(command.split(' '), { cwd, env });
    assert.equal(code, 1, command);
    assert.match(stderr, /^(?!.*hunter2).*not trusted; in POSTERN_DATABASE_URL/s, command);
  }
});
