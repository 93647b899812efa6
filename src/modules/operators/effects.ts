import { msg, type Text } from '../../core/message.js';
import type { Db } from '../../platform/database/tables.js';
import { credentialsHeldBy } from '../credentials/credentials.js';
import { hasOtherAdmin, isActiveAdmin, type Operator, ownerId } from './operators.js';

// What stops working when an operator loses access, and what they keep.

/** With such a credential, a former admin can still use the API, and can give themselves their access back. */
export async function heldCredentialWarnings(db: Db, operatorId: string): Promise<Text[]> {
  const working = (await credentialsHeldBy(db, operatorId)).filter(({ disabled }) => !disabled);
  return working.map(({ id }) =>
    msg`this operator may still have a secret of ${{ type: 'credential', id }}, which keeps working`.with({
      purpose: 'to stop it',
      command: ['credentials', 'disable', id],
    }),
  );
}

export async function operatorEffects(db: Db, before: Operator, after: Operator | undefined): Promise<Text[]> {
  const isShutOut = !before.disabled && (after?.disabled ?? true);
  const losesAdmin = isActiveAdmin(before) && !isActiveAdmin(after);
  const isOwner = before.id === (await ownerId(db));
  return [
    isShutOut && 'the sessions of this operator end, and the links that were made for them or by them stop working',
    isOwner &&
      isShutOut &&
      after &&
      'this is the owner, so `postern dashboard` stops working unless it is given --email with another operator',
    isOwner && !after && 'this is the owner; the next `postern dashboard` creates a new owner',
    isOwner && losesAdmin && !isShutOut && 'this is the owner, so `postern dashboard` no longer signs in as an admin',
    losesAdmin && !isShutOut && 'the links that this operator made for others stop working',
    losesAdmin && !(await hasOtherAdmin(db, before.id)) && 'no admin is left who can use the dashboard',
    ...(after ? [] : await heldCredentialWarnings(db, before.id)),
  ].filter((effect): effect is Text => Boolean(effect));
}
