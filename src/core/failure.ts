import { type Message, msg, type Text } from './message.js';
import { REASONS, type Reason } from './reasons.js';
import { excerpt } from './text.js';

/** The owner of the client_policy that refused a client, and the policy entry that would allow the client. */
export interface PolicyRefusal {
  owner: 'resource' | 'organization';
  entry: string | undefined;
}

export type Path = (string | number)[];

/** What is wrong with one field of the input. */
export interface Issue {
  path: Path;
  /** Continues a sentence that begins with the field's name, such as "must not be empty". */
  message: Text;
  /** The refused value, if the sentence is about it: "domain acme.com already belongs to…". */
  value?: string;
  /** For an unknown key: the valid keys at that path. */
  known?: string[];
  /** The message is a whole sentence. */
  isSentence?: boolean;
}

export interface FailureOptions {
  /** How the operator can fix the problem. The hint goes to the log and the event, never to the caller. */
  hint?: string;
  /** Overrides the reason's default status. */
  status?: number;
  error?: string;
  headers?: Record<string, string>;
  cause?: unknown;
  policyRefusal?: PolicyRefusal;
  issues?: Issue[];
  /** The request used a grant that had ended, and the hint says why it ended. */
  grantEnded?: boolean;
}

/** A refused request. The OAuth response, API error, error page, log line and event are all made from this value. */
export class Failure extends Error {
  readonly reason: Reason;
  /** The message with its structured parts, which the dashboard renders. */
  readonly text: Text;
  readonly status: number;
  readonly error: string;
  readonly hint: string;
  readonly headers: Record<string, string>;
  readonly policyRefusal: PolicyRefusal | undefined;
  readonly issues: Issue[];
  readonly grantEnded: boolean | undefined;

  constructor(reason: Reason, text: Text, options: FailureOptions = {}) {
    super(String(text), { cause: options.cause });
    this.reason = reason;
    this.text = text;
    this.status = options.status ?? REASONS[reason][0];
    this.error = options.error ?? REASONS[reason][1];
    this.hint = options.hint ?? REASONS[reason][2];
    this.headers = options.headers ?? {};
    this.policyRefusal = options.policyRefusal;
    this.issues = options.issues ?? [];
    this.grantEnded = options.grantEnded;
  }

  /** A copy of this failure with other options, such as another status or hint. */
  with(options: FailureOptions): Failure {
    return new Failure(this.reason, this.text, { ...this, cause: this.cause, ...options });
  }
}

/** Such as `resources[2].gateway.tool_scopes["add.note"]`. */
export function dotPath(path: Path): string {
  const steps = path.map((step) =>
    typeof step === 'string' && /^[\w$]+$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`,
  );
  return steps.join('').replace(/^\./, '');
}

/** A message that starts with a comma follows its subject without a space. */
export function withSubject(subject: string, message: Text): Message {
  return msg`${subject}${subject && !String(message).startsWith(',') ? ' ' : ''}${message}`;
}

export function sentenceOf({ path, message, value, isSentence }: Issue): Message {
  const subject = [excerpt(dotPath(path)) + (isSentence ? ':' : ''), value].filter(Boolean).join(' ');
  return withSubject(subject, message);
}

type FieldOptions = Pick<Issue, 'value' | 'isSentence'> & Pick<FailureOptions, 'hint'>;

/** A refusal of one field. `field` is a path, or names with dots such as `gateway.slug`. */
export function fieldFailure(
  reason: Reason,
  field: string | Path,
  message: Text,
  { hint, ...more }: FieldOptions = {},
): Failure {
  const issue = { path: typeof field === 'string' ? field.split('.') : field, message, ...more };
  return new Failure(reason, sentenceOf(issue), { issues: [issue], hint });
}

export const invalid = (field: string | Path, message: Text, more?: FieldOptions): Failure =>
  fieldFailure('invalid_argument', field, message, more);

export const conflict = (field: string | Path, message: Text, more?: FieldOptions): Failure =>
  fieldFailure('conflict', field, message, more);

export function found<T>(value: T | undefined, type: string, id: string, field = 'id'): T {
  if (value === undefined) throw new Failure('not_found', `there is no ${type} with the ${field} ${excerpt(id)}`);
  return value;
}
