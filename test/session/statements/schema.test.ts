// What is cached must not outlive a change of the schema.
import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'pqlane';
import pg from 'pqlane/pg';
import { connectSync } from 'pqlane/sync';
import { describe, expect, onTestFinished, test } from 'vitest';
import { closing, failure, range, useDatabase } from '../../support/database';

const database = useDatabase();
const { admin } = database;
const settings = { TimeZone: 'America/New_York' };
const noon = new Date('2025-03-01T12:00:00Z');
const midnight = new Date('2025-03-01T00:00:00Z');

const clients = {
  pool: (options) => database.pool({ max: 1, ...options }),
  'pool without preparing': (options) => database.pool({ max: 1, prepare: false, ...options }),
  'blocking connection': (options) => closing(connectSync(database.url, options)),
};

describe.each(Object.keys(clients))('on a %s', (kind) => {
  test.each([
    ['float4', 'numeric', 1, 1234567.89, '1234567.89'],
    ['float4', 'float8', 1, 0.1, 0.1],
    ['float8', 'numeric', 1, 0.1 + 0.2, '0.30000000000000004'],
    ['float8', 'numeric', 1, '1.10', '1.10'],
    ['int', 'numeric', 1, 1.5, '1.5'],
    ['int[]', 'int8[]', [1], [2 ** 40], [2n ** 40n]],
    ['numeric', 'text', 1, '007', '007'],
    ['int', 'text', 1, '007', '007'],
    ['date', 'timestamp', '2025-01-01', '2025-03-01 12:00', noon],
    ['date', 'timestamptz', midnight, noon, noon],
    ['date', 'timestamptz', midnight, midnight, midnight],
    ['timestamp', 'timestamptz', noon, noon, noon],
    ['timestamp', 'timestamptz', '2025-01-01', '2025-03-01 14:00+02', noon],
    ['time', 'timetz', '10:00', '10:00+02', '10:00:00+02'],
    ['char(3)', 'text', 'a', 'a ', 'a '],
    ['float4[]', 'float8[]', [1], [0.1], [0.1]],
    ['float8[]', 'numeric[]', [1], [0.1 + 0.2], ['0.30000000000000004']],
    ['timestamp[]', 'timestamptz[]', [noon], [noon], [noon]],
    ['date[]', 'timestamptz[]', [midnight], [midnight], [midnight]],
    ['a domain', 'numeric', 1, 1234567.89, '1234567.89'],
  ])('%s widened to %s by another client loses nothing', async (from, to, first, value, stored) => {
    const db = clients[kind]({ settings });
    if (from === 'a domain') {
      await admin.script('drop domain if exists narrow cascade; create domain narrow as float4');
    }
    const name = await database.table(`v ${from.replace('a domain', 'narrow')}`);
    const insert = (on, given) => on.query(`insert into ${name} values ($1)`, [given]);
    for (const _ of range(2)) await insert(db, first);
    await admin.script(`truncate ${name}; alter table ${name} alter v type ${to} using null`);
    await db.transaction((tx) => insert(tx, value));
    await insert(db, value);
    expect(await admin.column(`select v from ${name}`)).toEqual([stored, stored]);
  });

  test('a replaced enum costs no error, in a transaction or outside', async () => {
    const db = clients[kind]({});
    const name = await database.table('at timestamptz');
    const type = `${name}_mood`;
    await admin.script(`create type ${type} as enum ('a'); alter table ${name} add m ${type}`);
    const insert = (on) => on.query(`insert into ${name} values ($1, $2)`, [noon, 'a']);
    const select = (on) => on.query(`select m from ${name} where m = any($1)`, [['a']]);
    for (const run of [(work) => work(db), (work) => db.transaction(work)]) {
      for (const work of [insert, insert, select, select]) await work(db);
      await admin.script(`alter type ${type} rename to old; create type ${type} as enum ('a');
        alter table ${name} alter m type ${type} using m::text::${type}; drop type old`);
      for (const work of [insert, select]) await run(work);
    }
    expect(await admin.column(`select m from ${name}`)).toEqual(range(6).map(() => 'a'));
  });
});

test('any other change of type is noticed within five seconds', async () => {
  const db = database.pool({ max: 1 });
  const name = await database.table('v jsonb');
  await admin.query(`create type ${name}_pair as (a int)`);
  const insert = () => db.query(`insert into ${name} values ($1)`, [{ b: 1, a: 2 }]);
  const pair = () => db.value(`select row(1)::${name}_pair`);
  for (const work of [insert, insert, pair, pair]) await work();
  await admin.script(`truncate ${name}; alter table ${name} alter v type json;
    alter type ${name}_pair rename attribute a to b`);
  await sleep(5000);
  await insert();
  expect(await admin.value(`select v::text from ${name}`)).toBe('{"b":1,"a":2}');
  expect(await pair()).toEqual({ b: 1 });
});

test("a client's own DDL reaches each of its sessions, and so does its rollback", async () => {
  const db = database.pool({ max: 3 });
  const name = await database.table('v jsonb');
  const sessions = await Promise.all(range(3).map(() => db.acquire()));
  const write = (on) => on.value(`insert into ${name} values ($1) returning v::text`, ['{"a":1}']);
  const everywhere = () => Promise.all(sessions.map((conn) => conn.transaction(write)));
  await everywhere();

  const tx = await sessions[0].begin();
  const inner = await tx.begin();
  await inner.query(`alter table ${name} alter v type json`);
  expect(await write(inner)).toBe('{"a":1}');
  await inner.rollback();
  expect(await write(tx)).toBe('{"a": 1}');
  await tx.query(`alter table ${name} alter v type json`);
  await write(tx);
  await tx.rollback();
  expect(await everywhere()).toEqual(range(3).map(() => '{"a": 1}'));

  await sessions[0].query(`do $$ begin alter table ${name} alter v type json; end $$`);
  expect(await everywhere()).toEqual(range(3).map(() => '{"a":1}'));
});

test('a table that the client creates takes over its name at once', async () => {
  const conn = await database.connect();
  const name = await database.table('v int');
  await conn.script(`create temp table other (); insert into ${name} values (1)`);
  const read = () => conn.column(`select v from ${name}`);
  expect([await read(), await read()]).toEqual([[1], [1]]);
  await conn.query(`create temp table ${name} as select 2 as v`);
  expect(await read()).toEqual([2]);
});

test('a whole row follows an added column, also after a pause', async () => {
  const conn = await database.connect();
  const name = await database.table('a int default 1');
  await conn.query(`insert into ${name} default values`);
  const read = () => conn.transaction((tx) => tx.value(`select x from ${name} x`));
  await read();
  await sleep(1100);
  await admin.query(`alter table ${name} add b int`);
  expect(await read()).toEqual({ a: 1, b: null });
});

describe('a transaction', () => {
  async function warmPool(texts: (name: string) => string[]) {
    const db = database.pool({ max: 3 });
    const name = await database.table('a int, b int');
    const counts = { attempts: 0 };
    const work = async (tx) => {
      counts.attempts++;
      for (const text of texts(name)) await tx.query(text);
      await sleep(5);
    };
    const sessions = await Promise.all(range(3).map(() => db.acquire()));
    for (const conn of sessions) await work(conn);
    for (const conn of sessions) conn.release();
    counts.attempts = 0;
    return { db, name, work, counts };
  }

  test('does not fail for an added column', async () => {
    const { db, name, work, counts } = await warmPool((name) => [
      `select * from ${name}`,
      `table ${name}`,
      `insert into ${name} values (1) returning ${name}.*`,
    ]);
    await admin.query(`alter table ${name} add c text`);
    await Promise.all(range(3).map(() => db.transaction(work)));
    expect(counts.attempts).toBe(3);
  });

  test('is retried once for another change, of which the whole pool then knows', async () => {
    const { db, name, work, counts } = await warmPool((name) => [
      `select a from ${name}`,
      `select b from ${name}`,
    ]);
    await admin.query(`alter table ${name} alter a type int8, alter b type int8`);
    await db.transaction(work, { retries: 1 });
    await Promise.all(range(3).map(() => db.transaction(work)));
    expect(counts.attempts).toBe(5);
  });

  test('is not retried for a value that is simply wrong', async () => {
    const db = database.pool({ max: 1 });
    const name = await database.table('a jsonb');
    const insert = (on, value) => on.query(`insert into ${name} values ($1)`, [value]);
    await insert(db, '1');
    let attempts = 0;
    const work = (tx) => insert(tx, `attempt ${++attempts}`);
    expect((await failure(db.transaction(work, { retries: 3 }))).code).toBe('22P02');
    expect(attempts).toBe(1);
  });
});

test.each(["'now'", "'NOW()'", '$$now$$', "E'\\x6eow'", "'no'\n'w'", "lower('[now,)'::tstzrange)"])(
  'the literal %s gives the time of each run',
  async (literal) => {
    const client = await new pg.Client(database.url).connect();
    onTestFinished(() => client.end());
    for (const db of [await database.connect(), clients['blocking connection']({}), client]) {
      const times = new Set();
      for (const n of range(4)) {
        const { rows } = await db.query(`select (${literal})::timestamptz::text t, $1::int`, [n]);
        times.add(rows[0].t);
      }
      expect(times.size).toBe(4);
    }
  },
);

test('batches of varying length pin little memory in the server', async () => {
  const db = database.pool({ max: 1 });
  const name = await database.table('a int, b int, c int, d int');
  const held = () => db.value('select sum(total_bytes)::float8 from pg_backend_memory_contexts');
  const insertMany = async (on) => {
    for (const n of range(40)) {
      await on.query(sql.insert(name, Array(1500 + n).fill({ a: 1, b: 2, c: 3, d: 4 })));
    }
  };
  await insertMany(db);
  expect(await held()).toBeLessThan(30e6);
  await db.transaction(async (tx) => {
    await insertMany(tx);
    expect(await tx.value('select count(*)::int from pg_prepared_statements')).toBeLessThan(12);
  });
});

test('a statement whose generic plan is slow is planned afresh, and a quick one is not', async () => {
  const conn = await database.connect();
  // An immutable call is folded only in a plan for the values, so the sleep marks a generic plan.
  await conn.script(`create function folded(int) returns bool immutable language plpgsql as $$ begin
      if current_setting('app.rows_begun', true) = 'yes' then perform pg_sleep(0.1); end if;
      return true; end $$;
    create function begun() returns setof int language sql
      as $$ select length(set_config('app.rows_begun', 'yes', true)) $$`);
  const genericRuns = (marker: string) =>
    conn.value<number>(
      `select coalesce(sum(generic_plans), 0)::int from pg_prepared_statements
       where statement like '%${marker}'`,
      [],
      { prepare: false },
    );
  await conn.query("set plan_cache_mode = 'force_generic_plan'");
  const runQuick = async () => {
    for (const n of range(200)) await conn.query('select $1::int -- quick', [n]);
    return genericRuns('quick');
  };
  // On a busy machine a quick statement has slow spells too, which pass.
  await expect.poll(runQuick, { timeout: 15_000 }).toBeGreaterThan(20);

  await conn.query('reset plan_cache_mode');
  for (const n of range(40)) {
    await conn.query('select case when b > 0 then folded($1) end from begun() b limit 1 -- slow', [
      n,
    ]);
  }
  expect(await genericRuns('slow')).toBeGreaterThan(0);
  expect(await genericRuns('slow')).toBeLessThan(12);
});

test('an INSERT of values stays prepared however slow it is, since it has only one plan', async () => {
  const conn = await database.connect();
  const name = await database.table('a int, slept text default pg_sleep(0.02)');
  for (const n of range(30)) await conn.query(`insert into ${name} (a) values ($1)`, [n]);
  const runs = await conn.value<number>(
    'select sum(generic_plans + custom_plans)::int from pg_prepared_statements',
    [],
    { prepare: false },
  );
  expect(runs).toBe(30);
});
