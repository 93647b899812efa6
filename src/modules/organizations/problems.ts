import { disabledProblem } from '../../management/disabled-problem.js';
import type { Problem } from '../../management/entity.js';
import type { Db } from '../../platform/database/tables.js';
import { findOrganization } from './organizations.js';

/** `consequence` ends the sentence, as in "this client gets no tokens". */
export async function organizationProblems(db: Db, id: string | undefined, consequence: string): Promise<Problem[]> {
  if (!id || !(await findOrganization(db, id))?.disabled) return [];
  return [disabledProblem('organization', id, consequence)];
}
