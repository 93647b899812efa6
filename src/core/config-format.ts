import type { Impact } from './impact.js';

// The configuration file format, shared by the server and the CLI.

/** The only top-level key that is neither a list of objects nor `settings`. */
export const POLICY = 'operator_policy';

export const MAX_CONFIG_BYTES = 16 * 1024 * 1024;
export const MAX_REPORTED_ISSUES = 100;

export interface FieldChange {
  field: string;
  from?: unknown;
  to?: unknown;
  /** A change to a secret has no `from` or `to`. */
  secret?: true;
}

export interface AppliedChange {
  action: 'create' | 'update' | 'delete';
  type: string;
  id: string;
  fields: FieldChange[];
  /** Side effects, such as users who are signed out, or objects that are deleted too. */
  effects: string[];
}

export interface Outcome {
  dry_run: boolean;
  changes: AppliedChange[];
  /** How many objects already matched the file. */
  unchanged: number;
  /** For each section, how many stored objects the file does not list. These objects are kept. */
  unlisted: Record<string, number>;
  /** What all of the changes together take away. */
  impact: Impact;
  warnings?: string[];
}
