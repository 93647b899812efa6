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
const OTHER_REFUSALS = /^(denied|error|login_failed)$/i;

const unusable = (cause: string): Failure => new Failure('invalid_argument', cause);

/** As with the bridge, unknown members are ignored, so that a backend can answer with the user object that it has. */
function checkMembers(json: JsonObject): void {
  const keys = Object.keys(json);
  const misspelled = misspelledMember(json, MEMBERS);
  if (misspelled) throw unusable(`it ${misspelled}`);
  const refusal = keys.find((key) => OTHER_REFUSALS.test(key) && json[key]);
  if (refusal) throw unusable(`it has ${refusal}; to refuse a user, answer with deny`);
  if (keys.length && !keys.some((key) => MEMBERS.includes(key)))
    throw unusable(`it has ${listNames(keys)}, and none of ${MEMBERS.join(', ')}`);
  // Elsewhere "" means absent. Here an unset variable would then lift a limit or a refusal.
  const blank = MEMBERS.find((name) => json[name] === '');
  if (blank) throw invalid(blank, 'must not be empty');
}

/** Throws a Failure whose message says what is wrong with the answer. */
export function readLoginAnswer({ status, body, error, bodyFault }: Attempt): LoginAnswer {
  if (error ?? bodyFault) throw unusable(error ?? bodyFault ?? '');
  if (status !== 200) throw unusable(`it answered ${status}, and must answer 200 with a JSON object`);
  const json = jsonOf(body);
  if (!isJsonObject(json)) throw unusable('its answer is not a JSON object; to change nothing, answer {}');
  checkJson(json);
  if (json.deny) return parse(denialSchema, json);
  if (json.deny === false || json.deny === 0) throw invalid('deny', 'must be a sentence for the user, or be left out');
  checkMembers(json);
  const { sub, allowed_scopes, ...rest } = parse(overridesSchema, withoutEmptyAttributes(json));
  const profile = Object.fromEntries(Object.entries(rest).filter(([, value]) => value !== undefined));
  return { sub, profile, allowedScopes: allowed_scopes };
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
