// What the server and the CLI agree on about configuration files.

/** The one key of a file that is neither a list of objects nor `settings`. */
export const POLICY = 'operator_policy';

export const MAX_CONFIG_BYTES = 16 * 1024 * 1024;
export const MAX_REPORTED_ISSUES = 100;

export interface FieldChange {
  field: string;
  from?: unknown;
  to?: unknown;
  /** It has no `from` or `to`. */
  secret?: true;
}

export interface AppliedChange {
  action: 'create' | 'update' | 'delete';
  type: string;
  id: string;
  fields: FieldChange[];
  /** What else happens: who is signed out, and what goes with a delete. */
  effects: string[];
}

export interface Outcome {
  dry_run: boolean;
  changes: AppliedChange[];
  /** How many of the file's objects were as it says. */
  unchanged: number;
  /** How many objects of each section are not in the file, and stay. */
  unlisted: Record<string, number>;
  warnings?: string[];
}
