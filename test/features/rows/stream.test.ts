import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionError, ConversionError, sql, TimeoutError, t, UsageError } from 'pqlane';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { failure, modes, range, useDatabase } from '../../support/database';

const database = useDatabase();

const numbers = (count: number) => sql`select generate_series(0, ${count}::int - 1) as n`;
const ENDLESS = sql`select generate_series(1, 1e15::int8) as endless`;
const collect = (rows: AsyncIterable<any>) => Readable.from(rows).toArray();
const asRows = (count: number) => range(count).map((n) => ({ n }));

describe.each(modes)('$name', ({ options }) => {
  test.each([0, 1, 16, 5000])('a stream gives the %i rows that a query would', async (count) => {
    const db = database.pool({ ...options, max: 1, camelCase: true });
    const query = sql`select n, n::text as as_text, ${new Date(5)}::timestamptz as at, n::float4 / 3 as third
      from generate_series(1, ${count}::int) n;`;
    const expected = await db.all(query);
    expect(await collect(db.stream(query))).toEqual(expected);
    expect(await db.transaction((tx) => collect(tx.stream(query)))).toEqual(expected);
  });

  test('batches have the size that is asked for, also for a write', async () => {
    const db = database.pool(options);
    const name = sql.identifier(await database.table('n int'));
    for (const query of [numbers(250), sql`insert into ${name} ${numbers(250)} returning n`]) {
      const batches = await collect(
        db.stream(query, { batchSize: 100, rowMode: 'array' }).batches(),
      );
      expect(batches.map((batch) => batch.length)).toEqual([100, 100, 50]);
      expect(batches.flat(2)).toEqual(range(250));
    }
  });

  test('leaving an endless stream frees its session', async () => {
    for (const db of [database.pool({ ...options, max: 1 }), await database.connect(options)]) {
      const backend = await db.value('select pg_backend_pid()');
      for await (const { endless } of db.stream(ENDLESS)) if (endless === 3000n) break;
      expect(await db.value('select pg_backend_pid()')).toBe(backend);
      await db.transaction(async (tx) => {
        for await (const _ of tx.stream(ENDLESS)) break;
        expect(await tx.value("select count(*) from pg_cursors where name <> ''")).toBe(0n);
      });
    }
  });

  test('inside a transaction, the loop can run other queries and streams', async () => {
    const name = sql.identifier(await database.table('n int'));
    await database.pool({ ...options, max: 1 }).transaction(async (tx) => {
      for (const query of [numbers(40), sql`insert into ${name} ${numbers(40_000)} returning n`]) {
        const seen: unknown[] = [];
        for await (const { n } of tx.stream(query, { batchSize: 7 })) {
          seen.push(seen.length < 40 ? await tx.value(sql`select ${n}::int`) : n);
          if (n === 9) expect(await collect(tx.stream(numbers(2)))).toEqual(asRows(2));
        }
        expect(seen.length >= 40 && seen.every((n, index) => n === index)).toBe(true);
      }
    });
  });
});

test('a slow consumer holds the server back', async () => {
  const db = database.pool();
  await db.query('create sequence produced');
  const produced = () => db.value<number>('select last_value::int from produced');
  for await (const _ of db.stream(
    "select nextval('produced'), repeat('x', 1000), generate_series(1, 1e9::int)",
  )) {
    await sleep(300);
    await expect.poll(async () => (await produced()) - (await sleep(100).then(produced))).toBe(0);
    expect(await produced()).toBeLessThan(100_000);
    break;
  }
});

test('wide rows come in small batches', async () => {
  const wide = "select repeat('x', 300000), generate_series(1, 150)";
  const sizes = [];
  for await (const batch of database.pool({ maxResultBytes: 1e6 }).stream(wide).batches())
    sizes.push(batch.length);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(32);
  expect(sizes.reduce((sum, size) => sum + size)).toBe(150);
});

test('outside a transaction, a query inside the loop takes another session, or waits', async () => {
  const inLoop = async (db, options) => {
    for await (const _ of db.stream(ENDLESS))
      return await db.value('select 1', [], options).catch((error) => error);
  };
  expect(await inLoop(database.pool({ max: 2 }), {})).toBe(1);
  for (const db of [database.pool({ max: 1 }), await database.connect()]) {
    expect(await inLoop(db, { timeoutMs: 100 })).toBeInstanceOf(TimeoutError);
    expect(await db.value('select 1')).toBe(1);
  }
});

test('queries that merely run beside a stream wait their turn', async () => {
  const conn = await database.connect();
  const streamed = collect(conn.stream(numbers(50_000)));
  await sleep(1);
  expect(await conn.value('select 1')).toBe(1);
  expect(await streamed).toHaveLength(50_000);
});

test('an abort frees the session even while the consumer is away', async () => {
  const db = database.pool({ max: 1 });
  const controller = new AbortController();
  const rows = db.stream(ENDLESS, { signal: controller.signal })[Symbol.asyncIterator]();
  await rows.next();
  controller.abort('enough');
  expect(await db.value('select 1')).toBe(1);
  expect(await failure(rows.next())).toBe('enough');
  expect(await rows.next()).toMatchObject({ done: true });
});

test('a deadline or close() stops a stream that is waiting for the server', async () => {
  const db = database.pool({ max: 1 });
  const slow = 'select pg_sleep(30) -- streamed';
  expect(await failure(collect(db.stream(slow, [], { timeoutMs: 100 })))).toBeInstanceOf(
    TimeoutError,
  );
  await db.ping();
  const stream = db.stream(slow);
  const rows = collect(stream);
  await expect.poll(() => db.stats.busy).toBe(1);
  await sleep(100);
  await stream.close();
  expect(await rows).toEqual([]);
  expect(await db.value('select 1')).toBe(1);
});

test('a lost connection ends the loop with an error', async () => {
  const db = database.pool({ max: 1 });
  const backend = await db.value('select pg_backend_pid()');
  const read = async () => {
    for await (const { endless } of db.stream(ENDLESS)) {
      if (endless === 10n) await database.admin.query('select pg_terminate_backend($1)', [backend]);
    }
  };
  expect(await failure(read())).toBeInstanceOf(ConnectionError);
  expect(await db.value('select 1')).toBe(1);
});

test('failures of the server, a trait and a schema end the loop, and spare the session', async () => {
  const conn = await database.connect();
  const dividing = sql`select 1 / (3000 - generate_series(1, 5000))`;
  expect((await failure(collect(conn.stream(dividing)))).code).toBe('22012');
  expect((await failure(collect(conn.stream('select nothing')))).code).toBe('42703');
  for (const row of [t.object({ endless: t.text }), z.object({ endless: z.bigint().max(50n) })]) {
    expect(await failure(collect(conn.stream(ENDLESS.as(row as any))))).toBeInstanceOf(
      ConversionError,
    );
  }
  expect(await collect(conn.stream(numbers(3).as(t.int4)))).toEqual([0, 1, 2]);
  expect(conn.info.transactionStatus).toBe('idle');
});

test('a write is completed even if its loop is left, and fails if its commit does', async () => {
  const db = database.pool({ max: 1 });
  const name = sql.identifier(await database.table('n int unique deferrable initially deferred'));
  const insert = sql`insert into ${name} ${numbers(30_000)} returning n`;
  for await (const _ of db.stream(insert)) break;
  expect(await db.value(sql`select count(*) from ${name}`)).toBe(30_000n);
  expect((await failure(collect(db.stream(insert)))).code).toBe('23505');
});

test("a stream uses types that are new to the session, and leaves a user's BEGIN open", async () => {
  const conn = await database.connect();
  await conn.script("begin; create type mood as enum ('calm')");
  const moods = "select '{calm}'::mood[] as moods, generate_series(1, 1e9::int)";
  for await (const row of conn.stream(moods)) {
    expect([row.moods, await conn.value('select 1')]).toEqual([['calm'], 1]);
    break;
  }
  await conn.ping();
  expect(conn.info.transactionStatus).toBe('transaction');
});

test('a stream is read once, and holds nothing until then', async () => {
  const db = database.pool({ max: 1 });
  const stream = db.stream(numbers(2));
  await db.ping();
  expect(await collect(stream)).toEqual(asRows(2));
  expect(() => stream[Symbol.asyncIterator]()).toThrow(UsageError);
});

describe.each(modes)('cursor, $name', ({ options }) => {
  test('it pages to the end, and then gives its session back', async () => {
    const db = database.pool({ ...options, max: 1 });
    const cursor = db.cursor(numbers(5).as(t.int4));
    const pages = await Promise.all([2, 2, 2, 2].map((count) => cursor.read(count)));
    expect(pages).toEqual([[0, 1], [2, 3], [4], []]);
    expect(await db.value('select 1')).toBe(1);
    await cursor.close();
    expect(await failure(cursor.read(1))).toBeInstanceOf(UsageError);
  });

  test('several are open in one transaction, between other queries', async () => {
    await database.pool(options).transaction(async (tx) => {
      await using first = tx.cursor(numbers(9));
      const second = tx.cursor('select generate_series($1::int, 200)', [100], { rowMode: 'array' });
      expect(await first.read(2)).toEqual(asRows(2));
      expect(await second.read(2)).toEqual([[100], [101]]);
      expect(await tx.value('select 1')).toBe(1);
      await second.close();
      expect(await first.read(1)).toEqual([{ n: 2 }]);
    });
  });

  test('a bad cursor says why, and holds nothing', async () => {
    const db = database.pool({ ...options, max: 1 });
    const cursor = db.cursor('select nothing');
    expect(await db.value('select 1')).toBe(1);
    expect((await failure(cursor.read(1))).code).toBe('42703');
    expect(await failure(cursor.read(0))).toBeInstanceOf(UsageError);
    expect(() => db.cursor('delete from anything returning *')).toThrow(/stream\(\)/);
    const outlived = await db.transaction((tx) => tx.cursor(numbers(9)));
    expect(await failure(outlived.read(1))).toBeInstanceOf(UsageError);
  });
});

test('a stream that is read slowly but steadily makes others wait, not fail', async () => {
  const conn = await database.connect();
  let waiting: Promise<unknown> | undefined;
  const until = Date.now() + 1600;
  for await (const _ of conn.stream(ENDLESS, { batchSize: 5000 })) {
    waiting ??= conn.value('select 1');
    if (await sleep(5, Date.now() > until)) break;
  }
  expect(await waiting).toBe(1);
});

test('leaving the loop of a write that then fails reports the failure', async () => {
  const name = sql.identifier(await database.table('n int unique deferrable initially deferred'));
  const insert = sql`insert into ${name} select n / 2 from (${numbers(30_000)}) pairs returning n`;
  const leave = async () => {
    for await (const _ of database.pool().stream(insert)) break;
  };
  expect((await failure(leave())).code).toBe('23505');
});

test('a stream that is closed while it waits for a session never runs', async () => {
  const db = database.pool({ max: 1 });
  const held = await db.acquire();
  const stream = db.stream('select pg_sleep(60)');
  const rows = collect(stream);
  await expect.poll(() => db.stats.waiting).toBe(1);
  await stream.close();
  held.release();
  expect([await rows, await db.value('select 1')]).toEqual([[], 1]);
});

test("a cursor's deadline holds if the server goes silent at its end", async () => {
  const proxy = await database.proxy();
  const controller = new AbortController();
  const stalling = t.int4.map((n) => {
    proxy.stalled = true;
    setTimeout(() => controller.abort('enough'), 50);
    return n;
  });
  const cursor = database
    .pool(proxy.options)
    .cursor(numbers(1).as(stalling), { signal: controller.signal });
  expect(await failure(cursor.read(5))).toBe('enough');
});

test('a failure far into a stream comes after the rows before it, and as itself', async () => {
  const conn = await database.connect();
  let count = 0;
  const read = async () => {
    const query = 'select 1 / (1000 - n) from generate_series(0, 5000) n';
    for await (const rows of conn.stream(query, [], { batchSize: 100 }).batches())
      count += rows.length;
  };
  expect((await failure(read())).code).toBe('22012');
  // libpq drops a partly filled chunk at an error.
  expect(count).toBeGreaterThan(950);
  expect(count).toBeLessThanOrEqual(1000);
  expect(await conn.value('select 1')).toBe(1);
});

test.each([99, 100, 101, 200, 300])('a stream of %i rows in hundreds commits', async (count) => {
  const conn = await database.connect();
  const marked = sql`select set_config('test.mark', n::text, false) from generate_series(1, ${count}::int) n`;
  expect(await collect(conn.stream(marked, { batchSize: 100 }))).toHaveLength(count);
  expect(await conn.value('show test.mark')).toBe(`${count}`);
});
