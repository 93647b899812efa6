// What the server and the command agree on. It imports nothing, so that the command starts quickly.

/** Each refers only to those before it. */
export const SECTIONS = ['organizations', 'connections', 'resources', 'clients'] as const;
export type Section = (typeof SECTIONS)[number];

/** Beside the sections, and no list. */
export const POLICY = 'operator_policy';

export type Exported = Record<Section, object[]> & { [POLICY]?: object };

export const MAX_CONFIG_BYTES = 16 * 1024 * 1024;

export interface FieldChange {
  field: string;
  from?: unknown;
  to?: unknown;
  /** It has no `from` or `to`. */
  secret?: true;
}

export interface Change {
  action: 'create' | 'update' | 'delete';
  type: string;
  id: string;
  fields: FieldChange[];
  /** What else happens: who is signed out, and what goes with a delete. */
  effects: string[];
}

export interface Outcome {
  dry_run: boolean;
  changes: Change[];
  /** How many of the file's objects were as it says. */
  unchanged: number;
  /** How many objects of each section are not in the file, and stay. */
  unlisted: Record<Section, number>;
  warnings?: string[];
}
