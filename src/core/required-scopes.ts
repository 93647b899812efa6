// The API has no list of required scopes: each scope says whether it is required.

interface Scope {
  name: string;
  required?: boolean;
}

export const requiredScopesOf = (scopes: Scope[]): string[] =>
  scopes.flatMap(({ name, required }) => (required ? name : []));

/** The first of these names that is no scope. */
export const findUnknownScope = (scopes: Scope[], names: string[]): string | undefined =>
  names.find((name) => !scopes.some((scope) => scope.name === name));

/** Makes exactly the named scopes required. */
export const withRequired = (scopes: Scope[], names: string[]): Scope[] =>
  scopes.map((scope) => ({ ...scope, required: names.includes(scope.name) }));
