import { type Resource, uriKey, urisOf } from '../../directory/resources.js';
import { Failure } from '../../http/failure.js';
import { excerpt } from '../../http/text.js';

/**
 * RFC 8707. The issuer already says which resource is meant, so `resource` may be missing, or spelt
 * with or without a trailing slash. It may not name something else.
 */
export function checkTarget({ id, fields }: Resource, targets: string[]): void {
  if (!fields.resource_uri) return;
  const known = [id, ...urisOf(fields).map(uriKey)];
  const foreign = targets.find((target) => !known.includes(uriKey(target)));
  if (foreign === undefined) return;
  throw new Failure(
    'invalid_target',
    `resource ${excerpt(foreign)} is not this issuer's, which is ${fields.resource_uri}`,
    {
      hint: `if both are the same server, add it to resource_aliases of ${id}`,
    },
  );
}
