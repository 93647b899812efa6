import { abandonmentAfter } from '../../auth/login/abandonment.js';
import { STEP_LIFETIME } from '../../auth/login/flows.js';
import { CODE_LIFETIME } from '../../auth/tokens/grants.js';
import { findBackendRefusal } from '../../modules/credentials/refusals.js';
import type { Event } from '../../sdk/types.js';
import type { Tone } from './lists.js';
import { type DashboardRequest, ignoreNotFound } from './request.js';

// Derives the status of a flow from its events.

/** The stages of an authorization, each with the event types that show that the stage was passed. */
const STAGES = Object.entries({
  Request: /^authorization\.request$/,
  'Sign-in': /^login\.callback$/,
  Consent: /^authorization\.code$/,
  Token: /^(token|tool)\./,
});

const GRANT_USE = /^(token|tool|gateway|downstream|userinfo)\./;
/** After these failures the user sees the form again, and can retry. */
const RETRYABLE = ['wrong_password', 'unknown_email_domain'];

export interface FlowSummary {
  tone: Tone;
  /** A status of one or two words. */
  label: string;
  message: string;
  hint?: string;
  /** True if the flow stopped without an event that records why. */
  isStalled?: boolean;
  /** The label before the hint, if the hint is not a fix. */
  hintLabel?: string;
  stages: { label: string; state: 'passed' | 'here' | 'ahead' }[];
}

async function outcomeOf(request: DashboardRequest, events: Event[]): Promise<Omit<FlowSummary, 'stages'>> {
  const steps = events.filter(({ reason }) => !reason);
  const last = steps.findLast(({ type }) => type !== 'login.groups_omitted');
  const failures = events.slice(last ? events.indexOf(last) + 1 : 0).filter(({ reason }) => reason);

  if (steps.some(({ type }) => GRANT_USE.test(type))) {
    // A reload or the back button also causes a failure event, but a harmless one, so ignore those.
    const { message, hint, grant_ended } = failures.find(({ type }) => GRANT_USE.test(type)) ?? {};
    if (message && grant_ended)
      return {
        tone: 'plain',
        label: 'Ended',
        message: 'the client was connected, and came back after its access had ended',
        hint,
        hintLabel: 'Why',
      };
    if (message) return { tone: 'caution', label: 'Connected, then failed', message, hint };
    return { tone: 'good', label: 'Connected', message: 'the user signed in, and the client got its tokens' };
  }
  // Later failures mostly follow from the first. A retryable failure counts only once the user has given up.
  const hasGivenUp = !last || Date.now() >= Date.parse(last.time) + STEP_LIFETIME;
  const cause =
    failures.find(({ reason = '' }) => !RETRYABLE.includes(reason)) ?? (hasGivenUp ? failures.at(-1) : undefined);
  if (cause) {
    const label = cause.reason === 'login_abandoned' ? 'Never came back' : 'Refused';
    return { tone: 'bad', label, message: cause.message, hint: cause.hint };
  }

  const isTestOver = last?.type === 'login.callback' && !last.resource_id;
  const connection =
    last?.type === 'login.start' && last.connection_id
      ? await request.api.connections.get(last.connection_id).catch(ignoreNotFound)
      : undefined;
  const stall = last && !isTestOver && abandonmentAfter(last.type, connection);
  if (!last || !stall) return { tone: 'good', label: 'Finished', message: last?.message ?? '' };
  if (connection?.type === 'bridge') {
    const since = Date.parse(last.time);
    const input = { params: { connection_id: connection.id }, body: { since, until: since + STEP_LIFETIME } };
    const refusal = await request.run(findBackendRefusal, input);
    if (refusal) return { tone: 'bad', label: 'Credential refused', ...refusal, isStalled: true };
  }
  const lifetime = last.type === 'authorization.code' ? CODE_LIFETIME * 1000 : STEP_LIFETIME;
  if (Date.now() < Date.parse(last.time) + lifetime)
    return {
      tone: 'caution',
      label: 'Waiting',
      message: stall.waiting,
      hint: stall.hint,
      isStalled: true,
      hintLabel: 'If it stays here',
    };
  const label = ['login.start', 'login.post'].includes(last.type) ? 'Never came back' : 'Not finished';
  return { tone: 'bad', label, message: stall.stopped, hint: stall.hint, isStalled: true };
}

/** `events` are the events of one flow, oldest first. */
export async function statusOfFlow(request: DashboardRequest, events: Event[]): Promise<FlowSummary> {
  const passed = STAGES.findLastIndex(([, step]) => events.some(({ type, reason }) => !reason && step.test(type)));
  const isAuthorization = events.some(({ type }) => type === 'authorization.request');
  const stages: FlowSummary['stages'] = STAGES.map(([label], index) => ({
    label,
    state: index <= passed ? 'passed' : index === passed + 1 ? 'here' : 'ahead',
  }));
  return { ...(await outcomeOf(request, events)), stages: isAuthorization ? stages : [] };
}
