/** A misspelt option would be ignored, and the check that it asks for with it. */
export function checkOptions(options: object | undefined, known: readonly string[]): void {
  const unknown = Object.keys(options ?? {}).find((name) => !known.includes(name));
  if (unknown !== undefined) throw new TypeError(`${unknown} is not an option here; use ${known.join(', ')}`);
}
