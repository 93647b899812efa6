import { excerpt, invalid, msg } from '../../core/index.js';

/** Throws if a field such as `role_scopes` or `tool_scopes` names a scope that the resource does not have. */
export function checkScopeMap(field: string, scopesByKey: Record<string, string[]>, known: string[]): void {
  for (const [key, scopes] of Object.entries(scopesByKey)) {
    const unknown = scopes.find((scope) => !known.includes(scope));
    if (unknown)
      throw invalid(field, msg`has ${unknown} for ${excerpt(key)}, which is not one of ${{ field: 'scopes' }}`);
  }
}
