import { unescape as unescaped } from 'node:querystring';
import type { Store } from '../../platform/database/index.js';
import type { Session } from './sessions.js';

// Flash messages, shown on the page after a change. A notice is stored encrypted in the session's row and read once,
// so that reloading the page neither repeats the change nor shows a secret again.

const LIFETIME = 60_000;

export interface Notice {
  message: string;
  warnings?: { text: string; link?: { label: string; url: string } }[];
  /** A secret or a link. */
  shownOnce?: { title: string; advice: string; text: string };
}

const sealLabel = ({ id }: Session): string => `operator_sessions ${id}`;

export async function storeNotice(
  { db, keyring }: Store,
  session: Session,
  url: string,
  notice: Notice,
): Promise<void> {
  const [path] = url.split(/[?#]/);
  const sealed_notice = await keyring.seal(sealLabel(session), JSON.stringify({ path, time: Date.now(), notice }));
  await db.updateTable('operator_sessions').set({ sealed_notice }).where('id', '=', session.id).execute();
}

export async function takeNotice({ db, keyring }: Store, session: Session, path: string): Promise<Notice | undefined> {
  const { id, sealed_notice: sealed } = session;
  if (!sealed) return undefined;
  const left: { path: string; time: number; notice: Notice } = JSON.parse(
    await keyring.unseal(sealLabel(session), sealed),
  );
  const isFresh = Date.now() < left.time + LIFETIME;
  // Leave a notice that is meant for another tab. Paths are decoded first, because browsers escape ids differently.
  if (isFresh && unescaped(left.path) !== unescaped(path)) return undefined;
  const taking = db.updateTable('operator_sessions').where('id', '=', id).where('sealed_notice', '=', sealed);
  const { numUpdatedRows } = await taking.set({ sealed_notice: null }).executeTakeFirstOrThrow();
  return numUpdatedRows && isFresh ? left.notice : undefined;
}
