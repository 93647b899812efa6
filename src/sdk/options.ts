/** Rejects unknown options. Ignoring a misspelt option would silently skip the check that it asks for. */
export function checkOptions(options: object | undefined, known: readonly string[]): void {
  const unknown = Object.keys(options ?? {}).find((name) => !known.includes(name));
  if (unknown !== undefined) throw new TypeError(`${unknown} is not an option here; use ${known.join(', ')}`);
}
