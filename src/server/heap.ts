import { setFlagsFromString } from 'node:v8';

/**
 * Where memory is plenty, V8 lets garbage pile up to three times what is in use before it collects it all.
 * Half as much as is in use keeps a busy server small.
 */
export function limitHeapGrowth(): void {
  const isSetByOperator = process.execArgv.some((flag) => /^--heap[-_]growing[-_]percent/.test(flag));
  if (!isSetByOperator) setFlagsFromString('--heap-growing-percent=50');
}
