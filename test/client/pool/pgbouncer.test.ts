import { connect, createPool } from 'pqlane';
import { connectSync } from 'pqlane/sync';
import { describe, expect, test } from 'vitest';
import { pgbouncerVersion } from '../../../scripts/lib/pgbouncer.mjs';
import { closing, failure, range, useDatabase } from '../../support/database';
import { usePgbouncer } from '../../support/pgbouncer';
import { querySuite } from '../query-suite';
import { transactionSuite } from '../transaction-suite';

const database = useDatabase();
const pooler = usePgbouncer(database);

const pool = (options = {}) => closing(createPool(pooler.url, options));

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

test("Prisma's URL works, with or without its word for a pooler", async () => {
  for (const query of ['schema=public', 'schema=public&pgbouncer=true&connection_limit=1']) {
    const db = closing(createPool(`${pooler.url}?${query}`));
    expect(await Promise.all(range(5).map((n) => db.value('select $1::int', [n])))).toEqual(
      range(5),
    );
  }
});

describe('a pooler that accepts settings and drops them', () => {
  const lax = usePgbouncer(database, 'ignore_startup_parameters = options');

  test.each([
    [{ readOnly: true }, 'default_transaction_read_only'],
    [{ timeoutMs: 20_000 }, 'statement_timeout'],
    [{ settings: { search_path: 'app', 'app.tenant': 1 } }, 'search_path, app.tenant'],
  ])('%j is refused before any query runs', async (options, names) => {
    const name = await database.table('id int');
    const write = (db) => db.query(`insert into public.${name} values (1)`);
    const errors = await Promise.all([
      failure(write(closing(createPool(lax.url, options)))),
      failure(write(closing(createPool(lax.url, { ...options, onConnect: write })))),
      failure(connect(lax.url, options).then(closing).then(write)),
      failure((async () => connectSync(lax.url, options))()),
    ]);
    for (const { outcome, message } of errors) {
      expect([outcome, message]).toEqual([
        'not-sent',
        expect.stringMatching(/dropped .*\n.*ALTER ROLE/),
      ]);
      for (const each of names.split(', ')) expect(message).toContain(each);
    }
    expect(await database.admin.all(`table ${name}`)).toEqual([]);
  });

  test('a setting that holds anyway is no reason to refuse', async () => {
    const db = closing(createPool(lax.url, { settings: { work_mem: 4096, timezone: 'utc' } }));
    expect(await db.value('show work_mem')).toBe('4MB');
  });
});

test('settings hold behind a proxy that passes them on', async () => {
  const options = { readOnly: true, timeoutMs: 20_000, settings: { 'app.tenant': "o'k" } };
  const db = closing(createPool(`${database.url}?pgbouncer=true`, options));
  expect(await db.value('show app.tenant')).toBe("o'k");
});
