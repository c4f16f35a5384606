import fc from 'fast-check';
import { ConnectionError, sql, t, UsageError } from 'pqlane';
import { describe, expect, test } from 'vitest';
import { failure, modes, range, useDatabase } from '../../support/database';

const database = useDatabase();

describe.each(modes)('$name', ({ options }) => {
  test('any mix of calls in one tick runs in call order, each with its own answer', async () => {
    const conn = await database.connect({ ...options, statementCacheSize: 4 });
    await conn.query('create temporary sequence turn');
    let fresh = 0;
    const select = (n: number, salt: number | string = '') =>
      sql`select ${n}::int as marker, nextval('turn')::int as turn /* ${sql.unsafe(`${salt}`)} */`;
    const calls = {
      cached: (n) => conn.one(select(n)),
      new: (n) => conn.one(select(n, fresh++)),
      described: (n) =>
        conn.one(`select ($1::int[])[1] as marker, nextval('turn')::int as turn -- ${fresh++}`, [
          [n],
        ]),
      script: (n) =>
        conn
          .script(`select 0; select ${n} as marker, nextval('turn')::int as turn`)
          .then((all) => all[1].rows[0]),
      batch: (n) => conn.batch([sql`select 0`, select(n)]).then((all) => all[1].rows[0]),
      cancellable: (n) => conn.one(select(n), { timeoutMs: 20_000 }),
      transaction: (n) => conn.transaction((tx) => tx.one(select(n))),
      afterFailure: (n) =>
        Promise.all([failure(conn.query('select 1 / 0')), conn.one(select(n))]).then(
          (all) => all[1],
        ),
    };
    const mixes = fc.array(fc.constantFrom(...Object.keys(calls)), { minLength: 2, maxLength: 20 });
    const property = fc.asyncProperty(mixes, async (kinds) => {
      const first = await conn.value<number>("select nextval('turn')::int + 1");
      const rows = await Promise.all(kinds.map((kind, n) => calls[kind](n)));
      expect(rows).toEqual(kinds.map((_, n) => ({ marker: n, turn: first + n })));
    });
    await fc.assert(property, { seed: 13, numRuns: 25 });
  });

  test('a throwing decoder fails only its query, and leaves no rows behind', async () => {
    const conn = await database.connect(options);
    const picky = t.int4.map((n) => {
      if (n === 3) throw new Error('not three');
      return n;
    });
    const numbers = sql`select generate_series(1, 5)`;
    for (const _ of range(2)) {
      const [error, rows] = await Promise.all([
        failure(conn.all(numbers.as(picky))),
        conn.column(numbers),
      ]);
      expect(error.cause.message).toBe('not three');
      expect(rows).toEqual([1, 2, 3, 4, 5]);
    }
  });

  test('a lost connection settles every query, and says which may have run', async () => {
    const conn = await database.connect(options);
    const name = await database.table('id int');
    const sleeper = failure(conn.query('select pg_sleep(30) -- doomed'));
    const inserts = range(50).map((n) =>
      failure(conn.query(`insert into ${name} values ($1)`, [n])),
    );
    const behind = failure(conn.script('select 1'));
    await expect.poll(() => database.running('doomed')).toBe(1);
    await database.kill(conn.info.backendPid);

    expect(await sleeper).toMatchObject({
      name: 'ConnectionError',
      outcome: 'unknown',
      code: '57P01',
    });
    for (const error of await Promise.all(inserts)) {
      expect(error).toBeInstanceOf(ConnectionError);
      expect(error.outcome).toBe(options.pipeline ? 'unknown' : 'not-sent');
    }
    expect((await behind).outcome).toBe('not-sent');
    expect(await failure(conn.query('select 1'))).toMatchObject({
      outcome: 'not-sent',
      code: '57P01',
    });
    expect(await database.admin.all(`select * from ${name}`)).toEqual([]);
  });

  test('queries issued together take one round trip, unless pipelining is off', async () => {
    const proxy = await database.proxy();
    const conn = await database.connect({ ...options, ...proxy.options });
    await conn.ping();
    const five = () => Promise.all(range(5).map((n) => conn.value(`select ${n} + $1::int`, [n])));
    expect(await proxy.countRoundTrips(five)).toBe(options.pipeline ? 1 : 5);

    const batch = () => conn.batch(range(5).map((n) => sql`select ${[n]}::int[]`));
    await batch();
    expect(await proxy.countRoundTrips(batch)).toBe(1);
  });

  test('answers that arrive a byte at a time are read whole', async () => {
    const proxy = await database.proxy();
    const conn = await database.connect({ ...options, ...proxy.options });
    proxy.dribble = true;
    for (const _ of range(2)) {
      const rows = await Promise.all(
        range(3).map((n) => conn.one("select $1::int n, '雪' s", [n])),
      );
      expect(rows).toEqual(range(3).map((n) => ({ n, s: '雪' })));
    }
  });
});

test('a query is sent without being awaited', async () => {
  const conn = await database.connect();
  const name = await database.table('id int');
  void conn.query(`insert into ${name} values (1)`);
  await expect.poll(() => database.admin.column(`select id from ${name}`)).toEqual([1]);
});

test('a hundred thousand queries can be queued at once', async () => {
  const conn = await database.connect();
  const all = await Promise.all(range(100_000).map((n) => conn.value('select $1::int', [n])));
  expect(all.every((value, n) => value === n)).toBe(true);
});

test('a connection takes BEGIN and COMMIT as plain statements', async () => {
  const conn = await database.connect();
  const name = await database.table('id int');
  await conn.query('begin');
  await conn.query(`insert into ${name} values (1)`, [], { timeoutMs: 20_000 });
  expect(conn.info.transactionStatus).toBe('transaction');
  expect(await failure(conn.transaction(() => 1))).toBeInstanceOf(UsageError);
  await failure(conn.query('select 1 / 0'));
  expect(conn.info.transactionStatus).toBe('failed');
  expect((await conn.query('commit')).command).toBe('ROLLBACK');
  expect(conn.info.transactionStatus).toBe('idle');
});

describe('readOnly and coalesce', () => {
  test('readOnly sessions refuse writes, and coalesce needs them', async () => {
    const name = await database.table('id int');
    const error = await failure(
      database.pool({ readOnly: true }).query(`insert into ${name} values (1)`),
    );
    expect(error.condition).toBe('read_only_sql_transaction');
    expect(() => database.pool({ coalesce: true })).toThrow(/readOnly/);
  });

  test('a notification is not lost with a read that fails', async () => {
    const db = database.pool({ max: 1, readOnly: true, coalesce: true });
    const payloads: string[] = [];
    await db.listen('kept', (payload) => payloads.push(payload));
    await Promise.all([db.notify('kept', 'yes'), failure(db.query('select 1 / $1::int', [0]))]);
    await expect.poll(() => payloads, { timeout: 10_000 }).toEqual(['yes']);
  });

  test('queued reads share a transaction, at most sixteen to one', async () => {
    const db = database.pool({ max: 1, readOnly: true, coalesce: true });
    const times = await Promise.all(range(40).map(() => db.value('select now()::text')));
    expect([...new Set(times)].map((time) => times.filter((each) => each === time).length)).toEqual(
      [16, 16, 8],
    );
  });

  test.each(['pool', 'connect'])(
    'on a %s, reads skipped after a failure are sent again',
    async (kind) => {
      const db = await database[kind]({ readOnly: true, coalesce: true });
      for (const _ of range(2)) {
        const all = range(100).map((n) =>
          db.value('select $1::int + 0 / $2::int', [n, n % 7]).catch((e) => e.code),
        );
        expect(await Promise.all(all)).toEqual(range(100).map((n) => (n % 7 === 0 ? '22012' : n)));
      }
    },
  );
});

describe('maxResultBytes', () => {
  const rows = (count: number) => sql`select repeat('x', 1000), generate_series(1, ${count}::int8)`;

  test('refuses a large result, first run or not, and harms no neighbour', async () => {
    const conn = await database.connect({ maxResultBytes: 100_000 });
    for (const _ of range(2)) {
      const [error, next] = await Promise.all([failure(conn.all(rows(5000))), conn.all(rows(10))]);
      expect(error).toBeInstanceOf(UsageError);
      expect(error.message).toMatch(/maxResultBytes.*stream\(\)/);
      expect(next).toHaveLength(10);
    }
    expect(await failure(conn.script("select repeat('x', 200000)"))).toBeInstanceOf(UsageError);
  });

  test('stops an endless result, and keeps the connection', async () => {
    const conn = await database.connect({ maxResultBytes: 1_000_000 });
    expect((await failure(conn.all(rows(1e12)))).message).toMatch(/stream\(\)/);
    expect(await conn.value('select 1')).toBe(1);
  });

  test.each([1000, 1_000_000])(
    'stops a known statement that runs away with rows of %i bytes',
    async (width) => {
      const db = database.pool({ max: 1, maxResultBytes: 5_000_000 });
      const wide = (count: number) =>
        sql`select repeat('x', ${width}), generate_series(1, ${count}::int8)`;
      await db.all(wide(1));
      const before = process.resourceUsage().maxRSS;
      expect((await failure(db.all(wide(1e12)))).message).toMatch(/stream\(\)/);
      expect((process.resourceUsage().maxRSS - before) / 1024).toBeLessThan(1000);
      expect(await db.value('select 1')).toBe(1);
    },
  );
});

test('a large result is decoded in slices, between which the event loop turns', async () => {
  const conn = await database.connect();
  let turn = 0;
  let turning = true;
  const turns = new Set<number>();
  const noting = t.int4.map((n) => {
    turns.add(turn);
    return n;
  });
  const numbers = (count: number) => sql`select generate_series(1, ${count}::int)`.as(noting);
  await conn.all(numbers(1));
  (function spin() {
    turn++;
    if (turning) setImmediate(spin);
  })();
  const all = await conn.all(numbers(500_000));
  turning = false;
  expect(all.every((n, index) => n === index + 1) && all.length).toBe(500_000);
  expect(turns.size).toBeGreaterThan(10);
});

test("a batch that goes step by step is still all or nothing inside a user's BEGIN", async () => {
  const conn = await database.connect();
  const name = sql.identifier(await database.table('ids int[]'));
  const steps = (last: unknown) =>
    conn.batch([
      sql`set local jit = off`,
      ...[[1], last].map((ids) => sql`insert into ${name} values (${ids})`),
    ]);
  await conn.query('begin');
  expect(await steps([2])).toHaveLength(3);
  expect((await failure(steps({}))).name).toBe('ConversionError');
  expect((await conn.query('commit')).command).toBe('ROLLBACK');
});

test('answers are not held back by a blocked query behind them in a long pipeline', async () => {
  const conn = await database.connect();
  await using holder = await database.admin.begin();
  await holder.query('select pg_advisory_xact_lock(1)');
  const echo = (n: number) => conn.value('select $1::int, pg_sleep(0.003)', [n]);
  await echo(0);
  const ahead = range(5).map(echo);
  const behind = [conn.query('select pg_advisory_xact_lock(1)'), ...range(50).map(echo)];
  expect(await Promise.all(ahead)).toEqual(range(5));
  await holder.rollback();
  expect(await Promise.all(behind)).toHaveLength(51);
});

test('a number reaches the server as the text that String gives it', async () => {
  const conn = await database.connect();
  const numbers = fc.oneof(
    fc.double(),
    fc.double({ min: -1e16, max: 1e16 }),
    fc.maxSafeInteger(),
    fc.float({ min: 0, max: 1 }),
  );
  const samples = [
    1e-6,
    -1.2345678901234567e-6,
    9.9e-7,
    2 ** 31,
    0,
    ...fc.sample(numbers, { seed: 3, numRuns: 2000 }),
  ];
  const texts = await Promise.all(samples.map((n) => conn.value('select $1::text', [n])));
  expect(texts).toEqual(samples.map((n) => (Object.is(n, -0) ? '-0' : String(n))));
});
