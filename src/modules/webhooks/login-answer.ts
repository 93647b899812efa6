import { z } from 'zod';
import { foreignId, text } from '../../core/fields.js';
import { checkJson, excerpt, Failure, invalid, isJsonObject, type JsonObject } from '../../core/index.js';
import { listNames } from '../../core/text.js';
import { parse } from '../../core/validation.js';
import { jsonOf } from '../../platform/http/index.js';
import {
  misspelledMember,
  type Overrides,
  profileSchema,
  rightsShape,
  withoutEmptyAttributes,
} from '../users/identity.js';
import type { Attempt } from './send.js';

// Reads a login hook's answer. An answer that is unclear lets nobody in.

export type LoginAnswer = { deny: string } | Overrides;

const denialSchema = z.object({ deny: text(500) });
const overridesSchema = z.object({
  sub: foreignId.optional(),
  ...rightsShape,
  custom_attributes: profileSchema.shape.custom_attributes,
});
const MEMBERS = ['deny', ...Object.keys(overridesSchema.shape)];
/** Members by which a backend might mean to refuse the user. */
const REFUSES_IF_SET = /^(denied|errors?|login_failed|disabled|blocked|banned|suspended)$/i;
const REFUSES_IF_FALSE = /^(allow(ed)?|ok|success|active|enabled)$/i;
/** Other names by which a backend might mean a member. Ignoring them would lift a limit, or split a user in two. */
const OTHER_NAMES = { sub: /^(user_?)?id$/i, allowed_scopes: /^scopes?$/i };
const HIDDEN = '[hidden]';

const isRefusal = (key: string, value: unknown): boolean =>
  REFUSES_IF_SET.test(key) ? Boolean(value) && String(value) !== '' : REFUSES_IF_FALSE.test(key) && value === false;

const unusable = (cause: string): Failure => new Failure('invalid_argument', cause);

/** As with the bridge, unknown members are ignored, so that a backend can answer with the user object that it has. */
function checkMembers(json: JsonObject): void {
  const keys = Object.keys(json);
  const misspelled = misspelledMember(json, MEMBERS);
  if (misspelled) throw unusable(`its answer ${misspelled}`);
  for (const [name, pattern] of Object.entries(OTHER_NAMES)) {
    const other = !(name in json) && keys.find((key) => pattern.test(key));
    if (other) throw unusable(`its answer has ${other}, and no ${name}; name that member ${name}, or leave it out`);
  }
  const refusal = keys.find((key) => isRefusal(key, json[key]));
  if (refusal) throw unusable(`${refusal} in its answer looks like a refusal; to refuse a user, answer with deny`);
  const unknown = keys.filter((key) => !MEMBERS.includes(key));
  if (unknown.length && MEMBERS.every((name) => (json[name] ?? null) === null))
    throw unusable(`its answer has ${listNames(unknown)}, and none of ${MEMBERS.join(', ')}`);
  // Elsewhere "" means absent. Here an unset variable would then lift a limit or a refusal.
  const blank = MEMBERS.find((name) => json[name] === '');
  if (blank) throw invalid(blank, 'must not be empty');
  if (json.sub === null) throw invalid('sub', 'must not be null; to refuse a user, answer with deny');
}

/** Throws a Failure whose message says what is wrong with the answer. */
export function readLoginAnswer({ status, body, error, bodyFault }: Attempt): LoginAnswer {
  const fault = error ?? bodyFault;
  if (fault) throw unusable(fault);
  if (status !== 200) throw unusable(`it answered ${status}, and must answer 200 with a JSON object`);
  const json = jsonOf(body);
  if (!isJsonObject(json)) throw unusable('its answer is not a JSON object; to change nothing, answer {}');
  checkJson(json);
  if (typeof (json.deny ?? '') !== 'string') throw invalid('deny', 'must be a sentence for the user, or be left out');
  if (json.deny) return parse(denialSchema, json);
  checkMembers(json);
  const { sub, allowed_scopes, ...rest } = parse(overridesSchema, withoutEmptyAttributes(json));
  // A member that is null or empty means "none", as from the bridge. It must not leave the provider's value in place.
  const { roles = [], groups = [], custom_attributes } = rest;
  const given = Object.entries({ roles, groups, custom_attributes }).filter(([name]) => name in json);
  return { sub, profile: Object.fromEntries(given), allowedScopes: allowed_scopes };
}

/** For the list of deliveries. A backend may answer with its whole user object, so only what Postern uses is shown. */
export function withoutPrivateValues({ status, body }: Attempt): Buffer {
  const json = status === 200 && jsonOf(body);
  if (!isJsonObject(json)) return body;
  const isShown = (key: string): boolean => key !== 'custom_attributes' && MEMBERS.includes(key);
  const members = Object.entries(json).map(([key, value]) => [
    key,
    isShown(key) || isRefusal(key, value) ? value : HIDDEN,
  ]);
  return Buffer.from(JSON.stringify(Object.fromEntries(members)));
}

/** For the sign-in's timeline. The values of attributes may be personal, so only their names are given. */
export function describeOverrides({ sub, profile, allowedScopes }: Overrides): string {
  const { roles, groups, custom_attributes } = profile;
  const lists = {
    roles,
    groups,
    allowed_scopes: allowedScopes,
    custom_attributes: custom_attributes && Object.keys(custom_attributes),
  };
  const parts = Object.entries(lists).flatMap(([name, values]) => (values ? `${name}: ${listNames(values)}` : []));
  return [...(sub ? [`sub: ${excerpt(sub)}`] : []), ...parts].join('; ') || 'no changes';
}
