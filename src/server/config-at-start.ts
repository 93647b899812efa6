import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Failure, type JsonObject, type Outcome } from '../core/index.js';
import { SYSTEM } from '../management/actor.js';
import type { Management } from '../management/execute.js';
import { applyConfig } from '../modules/config/index.js';
import { DatabaseUnavailable } from '../platform/database/index.js';
import type { Settings } from './settings.js';

const ATTEMPTS = 30;
const PAUSE = 1000;

/** Retries, because another node may be applying the same file for longer than PostgreSQL's lock timeout. */
async function applyWithRetries(management: Management, config: JsonObject, log: Logger): Promise<Outcome> {
  for (let attempt = 1; ; attempt++) {
    try {
      return (await management.execute(SYSTEM, applyConfig, { body: { config } })) as Outcome;
    } catch (error) {
      if (!(error instanceof DatabaseUnavailable) || attempt === ATTEMPTS) throw error;
      log.info({ cause: error.message }, 'the configuration file waits for the database');
      await sleep(PAUSE);
    }
  }
}

/** Applies the objects in POSTERN_CONFIG. It never prunes, and an error stops the startup. */
export async function applyAtStart(management: Management, { configFile }: Settings, log: Logger): Promise<void> {
  const config = configFile?.objects() ?? {};
  if (!configFile || !Object.keys(config).length) return;
  const { changes, unchanged, impact, warnings } = await applyWithRetries(management, config, log).catch(
    (error: unknown) => {
      throw error instanceof Failure ? configFile.errorWithLines(error.message, error.issues) : error;
    },
  );
  for (const { type, id, effects } of changes) for (const effect of effects) log.warn(`the ${type} ${id}: ${effect}`);
  for (const warning of [...impact.effects, ...(warnings ?? [])]) log.warn(String(warning));
  log.info({ file: configFile.name, changed: changes.length, unchanged }, 'applied the configuration file');
}
