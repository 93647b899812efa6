import { setTimeout } from 'node:timers/promises';

// SQLite answers at once, so parallel requests in one process would otherwise never overlap.

export function aroundQueries(t, postern, before) {
  const executor = postern.db.getExecutor();
  const execute = executor.executeQuery.bind(executor);
  t.mock.method(executor, 'executeQuery', async (query, ...rest) => {
    await before(query.sql);
    return execute(query, ...rest);
  });
  // Prepared queries go round Kysely.
  const { directDriver } = executor.adapter;
  const run = directDriver.run.bind(directDriver);
  t.mock.method(directDriver, 'run', (sql, parameters, isInTransaction) =>
    isInTransaction ? run(sql, parameters, true) : Promise.resolve(before(sql)).then(() => run(sql, parameters, false)),
  );
}

/** For the rest of a test, each query outside a transaction waits as it would for a network. */
export function slowDatabase(t, postern) {
  aroundQueries(t, postern, () => setTimeout(10));
}

/** Starts a request and stops it before its first query that matches. Returns the function that lets it finish. */
export async function holdBefore(t, postern, pattern, request) {
  let release;
  const held = new Promise((reached) =>
    aroundQueries(t, postern, (sql) => {
      if (release || !pattern.test(sql)) return undefined;
      reached();
      return new Promise((resolve) => {
        release = resolve;
      });
    }),
  );
  const answer = request();
  await held;
  return () => {
    release();
    return answer;
  };
}
