import { connect, createPool } from 'pqlane';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { pgbouncerVersion, startPgbouncer } from '../../../scripts/lib/pgbouncer.mjs';
import { closing, failure, range, useDatabase } from '../../support/database';
import { querySuite } from '../query-suite';
import { transactionSuite } from '../transaction-suite';

const database = useDatabase();
let url: string;
let stop: () => Promise<void>;

beforeAll(async () => {
  ({ url, stop } = await startPgbouncer(database.url));
  await vi.waitFor(async () => (await connect(url)).close(), 20_000);
});
afterAll(() => stop());

const pool = (options = {}) => closing(createPool(url, options));

describe.each([true, false])('prepare: false, pipeline: %s', (pipeline) => {
  const fixture = { ...database, pool: (more) => pool({ prepare: false, pipeline, ...more }) };
  querySuite(fixture);
  transactionSuite(fixture);

  test('with more clients than backends, each runs its own statements', async () => {
    const clients = range(8).map(() => fixture.pool({ max: 1 }));
    const ask = (db, c: number, n: number) =>
      db.one(`select ${c} as c, $1::int[] as n, $2::jsonb as j`, [[n], [n]]);
    await Promise.all(
      clients.map(async (db, c) => {
        for (const round of range(10)) {
          const rows = await Promise.all(range(5).map((n) => ask(db, c, round + n)));
          expect(rows).toEqual(range(5).map((n) => ({ c, n: [round + n], j: [round + n] })));
        }
      }),
    );
  });
});

test('with prepare: true, a client gets its own answer or an error that names the option', async () => {
  const outcomes = await Promise.all(
    range(8).map(async (c) => {
      const db = pool({ max: 1, prepare: true });
      const seen = new Set<string>();
      for (const n of range(20)) {
        const ask = (on) => on.value(`select ${c} * 100 + $1::int`, [n]);
        const outcome = await (n % 2 ? db.transaction(ask) : ask(db)).catch(
          (error) => error.message,
        );
        if (typeof outcome === 'string') seen.add(outcome);
        else expect(outcome).toBe(c * 100 + n);
      }
      return [...seen];
    }),
  );
  // PgBouncer 1.24 and later track prepared statements by default, and then nothing fails.
  const minor = /PgBouncer 1\.(\d+)/.exec(pgbouncerVersion())?.[1];
  if (Number(minor) < 24) expect(outcomes.flat()).not.toEqual([]);
  for (const message of outcomes.flat()) expect(message).toMatch(/PgBouncer.*prepare: false/);
});

test('settings that a pooler cannot keep are an error that says so', async () => {
  const error = await failure(pool({ settings: { work_mem: '5MB' } }).ping());
  expect(error.message).toMatch(/unsupported startup parameter.*\n.*ALTER ROLE/);
});
