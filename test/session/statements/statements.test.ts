import { type Queryable, sql } from 'pqlane';
import { expect, test } from 'vitest';
import { failure, range, useDatabase } from '../../support/database';

const database = useDatabase();

const prepared = (db: Queryable) =>
  db.column<string>('select statement from pg_prepared_statements order by 1', [], {
    prepare: false,
  });

test('a statement is prepared once, whatever its values and NULLs', async () => {
  const conn = await database.connect();
  const pair = (a: unknown, b: unknown) => conn.one(sql`select ${a}::int as a, ${b}::text as b`);
  await Promise.all([pair(1, null), pair(null, 'x'), pair(null, null)]);
  await conn.query('select $1::int as a, $2::text as b', [2, 'y']);
  expect(await prepared(conn)).toEqual(['select $1::int as a, $2::text as b']);
});

test('prepare: false prepares nothing, and a query can override the client', async () => {
  const conn = await database.connect({ prepare: false });
  await conn.query('select $1::int[]', [[1]]);
  expect(await prepared(conn)).toEqual([]);
  await conn.query('select 1', [], { prepare: true });
  expect(await prepared(conn)).toEqual(['select 1']);
});

test('the least recently used statement goes first', async () => {
  const conn = await database.connect({ statementCacheSize: 2 });
  for (const n of [1, 2, 1, 3]) await conn.query(`select ${n}`);
  expect(await prepared(conn)).toEqual(['select 1', 'select 3']);
});

test('by default the cache grows for texts that come back, but only so far', async () => {
  const conn = await database.connect();
  const runEach = async (count: number) => {
    const values = await Promise.all(range(count).map((n) => conn.value(`select ${n}`)));
    expect(values).toEqual(range(count));
    return (await prepared(conn)).length;
  };
  expect(await runEach(400)).toBe(256);
  expect(await runEach(400)).toBe(400);
  await runEach(2500);
  expect(await runEach(2500)).toBe(2048);
});

test('a cache with a given size never grows', async () => {
  const conn = await database.connect({ statementCacheSize: 3 });
  for (const n of range(30)) await conn.query(`select ${n % 10}`);
  expect(await prepared(conn)).toHaveLength(3);
});

test('the cache stays bounded in a pipeline, a batch and a transaction', async () => {
  const conn = await database.connect({ statementCacheSize: 5 });
  const texts = (from: number) => range(100).map((n) => `select ${from + n} - ${from}`);
  expect(await Promise.all(texts(0).map((text) => conn.value(text)))).toEqual(range(100));
  expect(await prepared(conn)).toHaveLength(5);

  const results = await conn.batch(
    range(100).map((n) => sql`select ${[n]}::int[] as ${sql.identifier(`c${n}`)}`),
  );
  expect(results.map(({ rows }) => rows[0])).toEqual(range(100).map((n) => ({ [`c${n}`]: [n] })));
  expect(await prepared(conn)).toHaveLength(5);

  await conn.transaction(async (tx) => {
    for (const text of texts(100)) await tx.query(text);
    expect((await prepared(tx)).length).toBeLessThanOrEqual(6);
  });
  expect(await prepared(conn)).toHaveLength(5);
});

test('evicting inside a failed transaction harms nothing', async () => {
  const conn = await database.connect({ statementCacheSize: 1 });
  await conn.query('select 1');
  await conn.query('begin');
  await failure(conn.query('select 1 / 0'));
  expect((await failure(conn.query('select 2'))).code).toBe('25P02');
  await conn.query('rollback');
  expect(await conn.value('select 3')).toBe(3);
  expect(await prepared(conn)).toEqual(['select 3']);
});

test('a failed parse gives each caller the real error, and is not cached', async () => {
  const conn = await database.connect();
  const select = () => conn.column('select id from late');
  const errors = await Promise.all(range(3).map(() => failure(select())));
  expect(errors.map(({ code }) => code)).toEqual(['42P01', '42P01', '42P01']);
  await database.admin.query('create table late as select 7 as id');
  expect(await Promise.all([select(), select()])).toEqual([[7], [7]]);
});

test('a statement that was parsed but then failed is not parsed again', async () => {
  const conn = await database.connect();
  await failure(conn.value('select 6 / $1::int', [0]));
  expect(await conn.value('select 6 / $1::int', [2])).toBe(3);
  expect(await prepared(conn)).toHaveLength(1);
});

async function warmed(db: Queryable) {
  const name = await database.table('a int');
  await database.admin.query(`insert into ${name} values (1)`);
  const text = `select * from ${name}`;
  for (const _ of range(2)) await db.query(text);
  await database.admin.query(`alter table ${name} add b text default 'new'`);
  return text;
}

test.each(['pool', 'connect'])(
  'on a %s, statements made stale elsewhere are retried',
  async (kind) => {
    const db = await database[kind](kind === 'pool' ? { max: 1 } : {});
    const text = await warmed(db);
    const rows = await Promise.all(range(5).map(() => db.one(text)));
    expect(rows).toEqual(range(5).map(() => ({ a: 1, b: 'new' })));
    expect(await prepared(db)).toEqual([text]);
  },
);

test('a stale batch is retried whole', async () => {
  const conn = await database.connect();
  const log = await database.table('id int');
  const [, { rows }] = await conn.batch([`insert into ${log} values (1)`, await warmed(conn)]);
  expect(rows).toEqual([{ a: 1, b: 'new' }]);
  expect(await conn.column(`select id from ${log}`)).toEqual([1]);
});

test('a stale statement keeps its place among others on a connection', async () => {
  const conn = await database.connect();
  const text = await warmed(conn);
  const [rows] = await Promise.all([conn.all(text), conn.query('select 1')]);
  expect(rows).toEqual([{ a: 1, b: 'new' }]);

  for (const pause of [false, true]) {
    const select = await warmed(conn);
    const read = conn.all(select);
    if (pause) await new Promise(setImmediate);
    await conn.query(select.replace('select *', 'delete'));
    expect(await read).toEqual([{ a: 1, b: 'new' }]);
  }
});

test('inside a transaction a stale statement gives the original error, once', async () => {
  const conn = await database.connect();
  const name = await database.table('a int default 1');
  await conn.query(`insert into ${name} default values`);
  const text = `select a from ${name}`;
  await conn.query(text);
  await database.admin.query(`alter table ${name} alter a type text`);
  const error = await failure(conn.transaction((tx) => tx.one(text)));
  expect(error).toMatchObject({ code: '0A000', routine: 'RevalidateCachedQuery' });
  expect(await conn.transaction((tx) => tx.one(text))).toEqual({ a: '1' });
});

test("a session's own DDL outdates nothing, even in a transaction or a batch", async () => {
  const conn = await database.connect();
  const name = await database.table('a int');
  const columns = (result) => result.fields.map((field) => field.name).join();
  const select = `select * from ${name}`;
  await conn.query(select);
  await conn.transaction(async (tx) => {
    const [, result] = await Promise.all([
      tx.query(`alter table ${name} add b int`),
      tx.query(select),
    ]);
    expect(columns(result)).toBe('a,b');
  });
  expect(columns((await conn.batch([`alter table ${name} add c int`, select]))[1])).toBe('a,b,c');
});

test.each([
  ['int', 'text', 1, 'one'],
  ['int', 'int8', 1, 2 ** 40],
  ['int[]', 'jsonb', [1], []],
])('a parameter follows its column from %s to %s', async (before, after, first, second) => {
  for (const prepare of [true, false]) {
    const conn = await database.connect({ prepare, types: { int8: 'number' } });
    const name = await database.table(`v ${before}`);
    const insert = (value: unknown) =>
      conn.value(`insert into ${name} values ($1) returning 1`, [value]);
    const find = (value: unknown) => conn.column(`select 1 from ${name} where v = $1`, [value]);
    await insert(first);
    await find(first);
    await database.admin.script(
      `truncate ${name}; alter table ${name} alter v type ${after} using null`,
    );
    await insert(second);
    expect(await find(second)).toEqual([1]);
    expect(await conn.column(`select v from ${name}`)).toEqual([second]);
  }
});

test.each(['discard all', 'deallocate all'])(
  'queries pipelined behind %s succeed',
  async (text) => {
    const conn = await database.connect({ settings: { search_path: 'kept' } });
    const path = () => conn.value("select current_setting('search_path')");
    await path();
    const [, ...paths] = await Promise.all([
      conn.query(text),
      path(),
      conn.value('select 1'),
      path(),
    ]);
    expect(paths).toEqual(['kept', 1, 'kept']);
    await conn.script(text);
    expect(await conn.transaction((tx) => tx.value('select 1'))).toBe(1);
  },
);

test('a statement that vanishes unseen is prepared again', async () => {
  const conn = await database.connect();
  await conn.query('select 1');
  await conn.query("do $$ begin execute 'deallocate all'; end $$");
  expect(await conn.value('select 1')).toBe(1);
});

test('an error from inside a function is never retried', async () => {
  const conn = await database.connect();
  await conn.script(`create temporary sequence calls;
    create function pg_temp.risky(fail bool) returns int language plpgsql as $$ begin
      if fail then perform nextval('calls'); execute 'execute no_such_statement'; end if;
      return 1;
    end $$`);
  const call = (fail: boolean) => conn.value('select pg_temp.risky($1)', [fail]);
  await call(false);
  expect((await failure(call(true))).code).toBe('26000');
  expect(await conn.value("select currval('calls')")).toBe(1n);
});

test('EXECUTE may change shape from one run to the next', async () => {
  const conn = await database.connect();
  for (const [select, row] of [
    ['1 as a', { a: 1 }],
    ["'{::1}'::inet[] as b", { b: ['::1'] }],
  ]) {
    await conn.query(`prepare mine as select ${select}`);
    for (const _ of range(2)) expect(await conn.one('execute mine')).toEqual(row);
    await conn.query('deallocate mine');
  }
});
