/** The result of one step. A failure blocks all clients. A warning blocks some clients, or points out a risk. */
export interface Finding {
  step: string;
  status: 'pass' | 'warning' | 'failure';
  detail: string;
  fix?: string;
}

export interface Step {
  pass(detail: string): Finding;
  warn(detail: string, fix: string): Finding;
  fail(detail: string, fix: string): Finding;
}

export function step(name: string): Step {
  return {
    pass: (detail) => ({ step: name, status: 'pass', detail }),
    warn: (detail, fix) => ({ step: name, status: 'warning', detail, fix }),
    fail: (detail, fix) => ({ step: name, status: 'failure', detail, fix }),
  };
}

/** A finding, and the value that later steps need. Without the value, those steps are skipped. */
export type FindingWith<T> = Finding & { value?: T };

/** The step that compares a gateway's tool rules with the upstream's tools. */
export const TOOL_POLICY = 'Tool policy';
