/** Encrypts a value with the master key, bound to the place where it is stored. */
export type Seal = (place: string, value: string) => Promise<string>;
