// A pool's queries share sessions and Syncs, and none of them can tell.
import { type Pool, sql, TimeoutError } from 'pqlane';
import pg from 'pqlane/pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, range, useDatabase } from '../../support/database';

const database = useDatabase();
const { admin } = database;

/** Has the pool learn that these are quick, so that it pipelines them. */
async function warm(...calls: (() => Promise<unknown>)[]) {
  for (const _ of range(8)) await Promise.all(range(20).flatMap(() => calls.map((call) => call())));
}

describe('a query that needs no lock does not wait for one', () => {
  async function setUp(max: number) {
    const db = database.pool({ max });
    const name = await database.table('id serial, n int default 0');
    await admin.script(`insert into ${name} (n) select 0 from generate_series(1, 40);
      create function ${name}(int) returns void language sql
        as $$ update ${name} set n = n + 1 where id = $1 $$`);
    return { db, name };
  }

  test.each([
    ['an update', (name) => `update ${name} set n = n + 1 where id = $1`],
    ["a user's function", (name) => `select ${name}($1)`],
  ])('behind %s, be it another statement or the same', async (_, textFor) => {
    for (const max of [3, 10]) {
      const { db, name } = await setUp(max);
      const bump = (id: number) => db.query(textFor(name), [id]);
      const read = () => db.value('select 1');
      await warm(() => bump(0), read);
      const tx = await db.begin();
      await tx.query(`select from ${name} where id = 1 for update`);
      const blocked = bump(1);
      await Promise.all(range(39).flatMap((n) => [bump(n + 2), read()]));
      await tx.commit();
      await blocked;
      expect(await admin.column(`select distinct n from ${name}`)).toEqual([1]);
    }
  });

  test('behind a plain read of a locked table, in the core and in pqlane/pg', async () => {
    const { db, name } = await setUp(2);
    const facade = new pg.Pool({ connectionString: database.url, max: 2 });
    onTestFinished(() => facade.end());
    for (const pool of [db, facade] as Pool[]) {
      const count = () => pool.query(`select count(*)::int from ${name} where n = $1`, [0]);
      const other = (n = 0) => pool.query('select $1::int as n', [n]);
      await warm(count, other);
      await using holder = await admin.begin();
      await holder.query(`lock table ${name}`);
      const blocked = count();
      const others = await Promise.all(range(50).map((n) => other(n)));
      expect(others.map(({ rows }) => rows[0].n)).toEqual(range(50));
      await holder.rollback();
      expect((await blocked).rows).toEqual([{ count: 40 }]);
    }
  });
});

test('a write that is merely slow is never cancelled', async () => {
  const db = database.pool({ max: 2 });
  const name = await database.table('id serial, v text');
  const text = `insert into ${name} (v) select 'x' where $1 returning id, pg_sleep($2)`;
  await warm(() => db.query(text, [false, 0]));
  const ids = await Promise.all(range(20).map((n) => db.value(text, [true, n === 0 ? 1.5 : 0])));
  expect(ids.toSorted((a: any, b: any) => a - b)).toEqual(range(20).map((n) => n + 1));
});

describe('runs of one read', () => {
  /** A view that looks harmless, but logs each number, fails for multiples of 7 and may sleep. */
  async function hidden() {
    const log = await database.table('n int unique deferrable initially deferred, xact text');
    await admin.script(`create function ${log}(n int) returns int language plpgsql as $$ begin
        if n < 0 then return n; end if;
        insert into ${log} values (n, txid_current());
        perform pg_sleep(case when n >= 1000 then 30 else 0 end);
        return n + 0 / (n % 7); end $$;
      create view ${log}_v as select k, ${log}(k) as n from generate_series(-1, 1010) k`);
    const read = (db, n: number, options?) =>
      db.value(`select n from ${log}_v where k = $1`, [n], options);
    return { log, read, logged: () => admin.column(`select n from ${log} order by 1`) };
  }

  test.each([1, 3])('share a Sync in a pool of %i, and each effect happens once', async (max) => {
    const db = database.pool({ max });
    const { log, read, logged } = await hidden();
    await warm(() => read(db, -1));
    await Promise.all(range(6).map((n) => read(db, n + 1)));
    // The second 5 breaks the deferred constraint, which shows only at the commit.
    const numbers = [8, 9, 5, ...range(90).map((n) => n + 10)];
    const outcomes = await Promise.all(numbers.map((n) => read(db, n).catch(({ code }) => code)));
    expect(outcomes).toEqual(numbers.map((n) => (n === 5 ? '23505' : n % 7 ? n : '22012')));
    expect(await logged()).toEqual(range(100).filter((n) => n % 7));
    if (max > 1) return;
    expect(await admin.value(`select count(distinct xact)::int from ${log} where n < 7`)).toBe(1);
  });

  test('keep their own now()', async () => {
    const db = database.pool({ max: 1 });
    const times = await Promise.all(range(20).map(() => db.value('select now()::text')));
    expect(new Set(times).size).toBe(20);
  });

  test.each([1, 2])('in a pool of %i, an abort stops only its own', async (max) => {
    const db = database.pool({ max });
    const { log, read, logged } = await hidden();
    await warm(() => read(db, -1));
    const controller = new AbortController();
    const numbers = range(40).filter((n) => n % 7);
    const live = () => ({ signal: new AbortController().signal });
    const ahead = numbers.slice(0, 5).map((n) => read(db, n, live()));
    const aborted = failure(read(db, 1000, { signal: controller.signal }));
    const expired = failure(read(db, 1002, { timeoutMs: 300 }));
    const behind = numbers.slice(5).map((n) => read(db, n, n % 2 ? live() : undefined));
    await expect.poll(() => database.running(`${log}_v`)).toBeGreaterThan(0);
    controller.abort();
    expect(await aborted).toBe(controller.signal.reason);
    expect(await expired).toBeInstanceOf(TimeoutError);
    expect(await Promise.all([...ahead, ...behind])).toEqual(numbers);
    await expect.poll(() => database.running(`${log}_v`), { timeout: 5000 }).toBe(0);
    expect(await logged()).toEqual(numbers);
  });
});

test('reads with a signal are pipelined', async () => {
  const proxy = await database.proxy();
  const db = database.pool({ ...proxy.options, max: 1 });
  await db.ping();
  const read = (n) => db.value(`select ${n}`, [], { signal: new AbortController().signal });
  expect(await proxy.countRoundTrips(() => Promise.all(range(10).map(read)))).toBe(1);
});

test('a read that is aborted in the tick of its call is never sent', async () => {
  const db = database.pool({ max: 1 });
  const name = await database.table('id serial');
  await db.query(`create view ${name}_v as select nextval('${name}_id_seq')::int`);
  const controller = new AbortController();
  const read = failure(db.value(`table ${name}_v`, [], { signal: controller.signal }));
  controller.abort('no');
  expect([await read, await db.value(`table ${name}_v`), db.stats.waiting]).toEqual(['no', 1, 0]);
});

test('a late cancel for a read hits no write, and loses no read', async () => {
  const proxy = await database.proxy();
  const db = database.pool({ ...proxy.options, max: 1 });
  const name = await database.table('id serial');
  await admin.query(`create view ${name}_v as select 1 as n from pg_sleep(0.5)`);
  await db.ping();
  proxy.cancelDelayMs = 400;
  const [error, read, id] = await Promise.all([
    failure(db.query(`table ${name}_v`, [], { timeoutMs: 250 })),
    db.value(`select n from ${name}_v`),
    db.value(`insert into ${name} default values returning id, pg_sleep(0.3)`),
  ]);
  expect([error.name, read, id]).toEqual(['TimeoutError', 1, 1]);
});

test('an abort ends the wait for a description', async () => {
  const db = database.pool({ max: 1 });
  const name = await database.table('id int');
  await using holder = await admin.begin();
  await holder.query(`lock table ${name}`);
  const read = db.query(`select from ${name} where id = any($1)`, [[1]], { timeoutMs: 300 });
  expect(await failure(read)).toBeInstanceOf(TimeoutError);
  expect(await db.value('select 1')).toBe(1);
});

test.each(['call @commits()', 'do $$ begin commit; end $$', 'vacuum @'])(
  'a batch with %s fails whole',
  async (text) => {
    const db = database.pool();
    const name = await database.table('id int');
    await admin.script(`create procedure ${name}commits() language plpgsql as 'begin commit; end';
      create procedure ${name}adds() language sql as 'insert into ${name} values (2)'`);
    const insert = sql`insert into ${sql.identifier(name)} values (${1})`;
    const other = text.replace('@', name);
    for (const queries of [
      [insert, other],
      [other, insert],
    ]) {
      expect((await failure(db.batch(queries))).code).toMatch(/^(2D000|25001)$/);
    }
    await db.batch([insert, `call ${name}adds()`]);
    expect(await admin.column(`table ${name}`)).toEqual([1, 2]);
  },
);
