import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { newId } from '../../core/index.js';
import { credentialsPath, readCredentials, writeCredentials } from '../../interfaces/cli/credentials-file.js';
import { unquoted } from '../../interfaces/config-file/setting-sources.js';
import { findClient } from '../../modules/clients/clients.js';
import { newClientSecret, verifySecret } from '../../modules/clients/secrets.js';
import { insertAdminCredential, isWorkingAdmin } from '../../modules/credentials/credentials.js';
import { Subscriptions } from '../../modules/webhooks/subscriptions.js';
import { uncached } from '../../platform/cache.js';
import { nameOf } from '../../platform/database/database.js';
import type { Db, Store } from '../../platform/database/index.js';
import { isLatestFormat } from '../../platform/database/migrate.js';
import { resealAll, wipeFreePages } from '../../platform/database/reseal.js';
import { Activity } from '../../platform/events/activity.js';
import { archiveSuffix, moveFile } from '../../platform/files.js';
import { openKeyring, opens } from '../../platform/keyring.js';
import { urlsOf } from '../http/listener.js';
import { createLogger } from '../log.js';
import type { Settings } from '../settings.js';
import { keyFileOf, MASTER_KEY_FORM, nextKeyFileOf, parseMasterKey, writeKeyFile } from './master-key.js';
import { type ExistingDatabase, masterKeyOf, withExisting } from './store.js';

// Recovers credentials and rotates the master key. This needs the database and the master key, but not the API.

/** The activity log for a command that changes the database directly, with or without a running server. */
export function activityOf(db: Db, settings: Settings): Activity {
  return new Activity(
    db,
    settings.url ?? 'http://localhost',
    settings,
    createLogger('warn', process.stderr),
    new Subscriptions(),
  );
}

function checkFormat({ format }: ExistingDatabase): void {
  if (!isLatestFormat(format))
    throw new Error('the database is of an earlier release; start the server once, which migrates it');
}

async function holdsAdmin(store: Store, file: Partial<Record<string, string>> = {}): Promise<boolean> {
  const client = await findClient(store.db, file.POSTERN_CLIENT_ID ?? '');
  if (!client || !isWorkingAdmin(client)) return false;
  return verifySecret(store, uncached(store.db), client.id, file.POSTERN_CLIENT_SECRET ?? '').catch(() => false);
}

export interface Recovered {
  database: string;
  id: string;
  plainSecret: string;
  /** Unset if the credential in credentials.env still works, and was left there. */
  saved?: { path: string; url: string; kept?: string };
}

/** Makes an admin credential, also while servers run. */
export function recoverCredential(settings: Settings): Promise<Recovered> {
  return withExisting(settings, 'beside', async (existing) => {
    checkFormat(existing);
    const { db, sealedHashKey } = existing;
    const store = { db, keyring: await openKeyring(await masterKeyOf(settings, sealedHashKey), sealedHashKey) };
    const file = readCredentials(settings.dataDir);
    const [id, plainSecret] = [newId('cred'), newClientSecret()];
    await activityOf(db, settings).commit(async (trx, record) => {
      await insertAdminCredential({ ...store, db: trx }, id, plainSecret, 'Recovered');
      record({ clientId: id }, { type: 'credential.recover', message: 'made an admin credential with the master key' });
    });
    const recovered = { id, plainSecret, database: nameOf(settings) };
    if (await holdsAdmin(store, file)) return recovered;
    const url = file?.POSTERN_API_URL || urlsOf(settings).localUrl;
    const kept = writeCredentials(settings.dataDir, id, plainSecret, url);
    return { ...recovered, saved: { path: credentialsPath(settings.dataDir), url, kept } };
  });
}

export interface Rotated {
  /** Set if the key is kept in the data folder. */
  files?: { current: string; old: string };
  /** True if an earlier run had already rotated the key. */
  wasDone?: boolean;
}

function readNewKey({ masterKey }: Settings, text: string | undefined): Uint8Array {
  if (!text && !masterKey) return randomBytes(32);
  const key = parseMasterKey(text ?? '');
  if (!key) throw new Error(`POSTERN_NEW_MASTER_KEY must be ${text ? '' : 'set to the new key: '}${MASTER_KEY_FORM}`);
  if (masterKey && Buffer.from(key).equals(masterKey))
    throw new Error('POSTERN_NEW_MASTER_KEY is the same as POSTERN_MASTER_KEY, which must be the old key');
  return key;
}

/** Safe to interrupt: at every point one of the two keys decrypts everything, and both keys are still available. */
export async function rotateMasterKey(settings: Settings, newKeyText: string | undefined): Promise<Rotated> {
  const next = readNewKey(settings, unquoted(newKeyText));
  return withExisting(settings, 'alone', async (existing) => {
    checkFormat(existing);
    const { db, sealedHashKey } = existing;
    const wasDone = await opens(next, sealedHashKey);
    if (wasDone && settings.masterKey) return { wasDone };
    const old = await masterKeyOf(settings, sealedHashKey);
    if (wasDone) return { wasDone };

    const current = keyFileOf(settings);
    const files = settings.masterKey ? undefined : { current, old: `${current}.${archiveSuffix()}` };
    if (files) {
      writeKeyFile(files.old, old);
      writeKeyFile(nextKeyFileOf(settings), next);
    }
    const resealing = activityOf(db, settings).commit(async (trx, record) => {
      await resealAll(trx, sealedHashKey, old, next);
      record({}, { type: 'master_key.rotate', message: 'sealed everything under a new master key' });
    });
    await resealing.catch((error: unknown) => {
      // master.key still holds the old key, so the copy is not needed.
      if (files) rmSync(files.old);
      throw error;
    });
    if (files) moveFile(nextKeyFileOf(settings), current);
    // This can fail, since it needs as much disk space as the database. The key has changed either way.
    await wipeFreePages(db).catch(() => undefined);
    return { files };
  });
}
