/**
 * Returns a function that waits for the end of this turn of the event loop. All callers of one turn then continue
 * together. Under load the same code runs many times in a row, and stays in the processor's caches.
 */
export function createTurnBarrier(): () => Promise<void> {
  let ending: Promise<void> | undefined;
  return () => {
    ending ??= new Promise((resolve) =>
      setImmediate(() => {
        ending = undefined;
        resolve();
      }),
    );
    return ending;
  };
}
