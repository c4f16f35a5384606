import {
  ConnectionError,
  ConversionError,
  DatabaseError,
  RowCountError,
  sql,
  statement,
  TimeoutError,
  t,
  UsageError,
} from 'pqlane';
import { connectSync, type SyncOptions } from 'pqlane/sync';
import { beforeAll, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { freePort } from '../../scripts/lib/cluster.mjs';
import { jsonFromNode } from '../support/child';
import { closing, range, useDatabase } from '../support/database';

const database = useDatabase();
const open = (options?: SyncOptions) => closing(connectSync(database.url, options));

function thrown(work: () => unknown): any {
  try {
    work();
  } catch (error) {
    return error;
  }
  throw new Error('expected a throw');
}

beforeAll(() =>
  database.admin.script(`create type mood as enum ('sad', 'glad');
    create type pair as (left_side int8, moods mood[])`),
);

describe.each([true, false])('with prepare: %s', (prepare) => {
  test('results equal those of the asynchronous API, on every run and under any settings', async () => {
    const settings = { DateStyle: 'German', TimeZone: 'Asia/Kolkata', extra_float_digits: -3 };
    const options = { prepare, settings, camelCase: true };
    const [db, reference] = [open(options), await database.connect(options)];
    const at = new Date('1999-12-31T23:59:59.123Z');
    const pair = { leftSide: 2n ** 62n, moods: ['glad'] };
    const queries = [
      sql`select ${at}::timestamptz as made_at, ${0.1 + 0.2}::float8 as f, 1.50 as n, null as nothing,
        ${'é😀'} as s, ${Buffer.from([0, 255])}::bytea as b, ${{ a: [1] }}::jsonb as j, ${[[1], [2]]}::int[] as a`,
      sql`select ${pair}::pair as pair, 'sad'::mood, '1 day'::interval, '[1,3)'::int4range`,
      sql`select n, repeat('é', n % 2000) from generate_series(1, 3000) n`,
      sql`select n from generate_series(1, 40000) n`,
      sql`select n * 1e20000 from generate_series(1, 100) n`,
      sql`select where false`,
      sql`-- nothing`,
    ];
    expect(db.one(queries[0])).toMatchObject({ madeAt: at, f: 0.1 + 0.2, n: '1.50' });
    expect(db.value(queries[1])).toEqual(pair);
    for (const query of queries) {
      const expected = await reference.query(query);
      for (const _ of range(2)) expect(db.query(query)).toEqual(expected);
      db.script('reset all');
    }
  });

  test('the methods, traits and schemas take what they say', () => {
    const db = open({ prepare });
    const upTo = (n: number) => sql`select n, -n as m from generate_series(1, ${n}::int) n`;
    expect(db.all(upTo(1), { rowMode: 'array' })).toEqual([[1, -1]]);
    expect(db.maybeOne(upTo(0))).toBeUndefined();
    expect(db.column(upTo(3))).toEqual([1, 2, 3]);
    expect(db.value('select $1::int + 1', [1])).toBe(2);
    expect(() => db.one(upTo(2))).toThrow(RowCountError);
    expect(() => db.one(upTo(1).as(t.object({ n: t.text })))).toThrow(ConversionError);
    expect(db.one(upTo(1).as(z.object({ n: z.number().transform(String) })))).toEqual({ n: '1' });
    const slow = z.object({}).refine(async () => true);
    expect(() => db.one(upTo(1).as(slow))).toThrow('the schema returned a promise');
    const params = { mood: t.custom({ name: 'mood', decode: String, encode: String }) };
    expect(db.value(statement('select pg_typeof(:mood)::text', { params })({ mood: 'sad' }))).toBe(
      'mood',
    );
    expect(db.script("select 1 as a; do $$ begin end $$; select 'sad'::mood")).toMatchObject([
      { rows: [{ a: 1 }] },
      { command: 'DO' },
      { rows: [{ mood: 'sad' }] },
    ]);
  });

  test('a failure names its caller, and leaves the connection usable', async () => {
    const db = open({ prepare, maxResultBytes: 100_000 });
    const table = await database.table('n int unique initially deferred');
    const error = thrown(function myCaller() {
      db.query('select nope, $1::jsonb', [{}]);
    });
    expect(error).toBeInstanceOf(DatabaseError);
    expect(error.stack).toContain('myCaller');
    expect(error.format()).toContain('LINE 1: select nope, $1::jsonb\n               ^');
    for (const [work, message] of [
      [() => db.query(`insert into ${table} values (1), (1) returning n`), 'duplicate key'],
      [() => db.query('select $1', [undefined]), 'undefined'],
      [() => db.query('select 1', [], { timeoutMs: 1 } as any), 'unknown query option'],
      [() => db.query('select generate_series(1, 50000)'), 'maxResultBytes'],
      [() => db.query(`copy ${table} from stdin`), 'need the asynchronous API'],
      [() => db.script(`select 1; copy ${table} from stdin`), 'COPY FROM STDIN'],
      [() => db.script('copy (select 1) to stdout; select 1'), 'COPY TO STDOUT'],
      [() => db.query("set client_encoding = 'LATIN1'"), 'must stay UTF8'],
    ] as const) {
      expect(work).toThrow(message);
      expect(db.value(`select 'é' || chr(233) || count(*) from ${table}`)).toBe('éé0');
    }
  });
});

test('a stale statement is prepared again, and inside a transaction that takes a retry', async () => {
  const db = open();
  const table = await database.table('a int default 1');
  const read = () => db.one(`table ${table}`);
  db.query(`insert into ${table} default values`);
  read();
  await database.admin.query(`alter table ${table} add b int`);
  expect(read()).toEqual({ a: 1, b: null });
  db.query("do $$ begin execute 'deallocate all'; end $$");
  expect(read()).toEqual({ a: 1, b: null });
  await database.admin.query(`alter table ${table} drop a`);
  expect(db.transaction(read)).toEqual({ b: null });

  const named = () => db.one(`select b from ${table}`);
  named();
  await database.admin.query(`alter table ${table} alter b type text`);
  expect(thrown(() => db.transaction(named)).code).toBe('0A000');
  expect(db.transaction(named)).toEqual({ b: null });
  await database.admin.query(`alter table ${table} alter b type int using 7`);
  expect(db.transaction(named, { retries: 1 })).toEqual({ b: 7 });
});

test('an altered type is looked up again, and the statement cache is bounded', () => {
  const db = open({ statementCacheSize: 3 });
  db.script('create type grows as (a int)');
  expect(db.value('select row(1)::grows')).toEqual({ a: 1 });
  db.query('alter type grows add attribute b text');
  expect(db.value("select row(1, 'b')::grows")).toEqual({ a: 1, b: 'b' });
  for (const n of range(20)) expect(db.value(`select ${n}`)).toBe(n);
  expect(db.value('select count(*)::int from pg_prepared_statements', [], { prepare: false })).toBe(
    3,
  );
});

describe('a transaction', () => {
  async function fixture() {
    const db = open();
    const table = await database.table('n int unique initially deferred');
    const add = (n: number, on: Pick<typeof db, 'query'> = db) =>
      on.query(sql.insert(table, { n }));
    return { db, table, add, stored: () => database.admin.column(`table ${table} order by 1`) };
  }

  test('commits, or rolls back to its savepoint, and is dead afterwards', async () => {
    const { db, add, stored } = await fixture();
    const ended = db.transaction((tx) => {
      add(1, tx);
      const failing = () => tx.transaction((inner) => [add(2, inner), inner.query('select 1 / 0')]);
      expect(failing).toThrow('division by zero');
      db.transaction(() => add(3));
      expect(() => db.query('commit')).toThrow(UsageError);
      return tx;
    });
    expect(await stored()).toEqual([1, 3]);
    expect(() => add(4, ended)).toThrow('the transaction has ended');
    const isolation = () => db.value('show transaction_isolation');
    expect(db.transaction(isolation, { isolation: 'serializable' })).toBe('serializable');
  });

  test('succeeds only if the server has committed', async () => {
    const { db, add, stored } = await fixture();
    const swallow = () => [add(1), thrown(() => db.query('select 1 / 0'))];
    for (const [work, message] of [
      [swallow, 'division by zero'],
      [() => db.transaction(swallow), 'division by zero'],
      [() => [add(1), add(1)], 'duplicate key'],
      [async () => add(1), 'returned a promise'],
      [() => [add(1), db.script('rollback; begin')], 'must not end the transaction'],
      [() => [thrown(() => db.script('end')), add(2)], 'must not end the transaction'],
    ] as const) {
      expect(() => db.transaction<unknown>(work)).toThrow(message);
    }
    add(9);
    expect(await stored()).toEqual([9]);
    expect(() => db.transaction(() => [add(1), db.close()])).toThrow(ConnectionError);
    expect(await stored()).toEqual([9]);
  });

  test('is run again after a serialization failure', async () => {
    const { db, table, add, stored } = await fixture();
    const rival = open();
    add(0);
    const bump = (on: typeof db) => on.query(`update ${table} set n = n + 1`);
    let attempts = 0;
    const work = () => [db.query('select 1'), ++attempts === 1 && bump(rival), bump(db)];
    db.transaction(work, { isolation: 'repeatable read', retries: 1 });
    expect([attempts, await stored()]).toEqual([2, [2]]);
  });
});

test('a decoder may block on another connection in the middle of any result', async () => {
  const [db, other] = [open(), open()];
  const doubled = (on: typeof db) =>
    sql`select n, 'x' || n from generate_series(1, 50) n`.as(
      t.tuple(
        t.int4.map((n) => on.value(sql`select ${n}::int * 2, 'other'`)),
        t.text,
      ),
    );
  const expected = range(50).map((n) => [2 * n + 2, `x${n + 1}`]);
  for (const _ of range(2)) {
    expect(await database.admin.all(doubled(other))).toEqual(expected);
    expect(db.all(doubled(other))).toEqual(expected);
  }
  expect(() => db.all(doubled(db))).toThrow('the connection is reading a result');
  expect(
    db.column(sql`select generate_series(1, 2)`.as(t.int4.map(() => db.close()))),
  ).toHaveLength(2);
  expect(thrown(() => db.query('select 1')).outcome).toBe('not-sent');
});

test('the hooks run, and the deadline is a TimeoutError', () => {
  const seen: unknown[] = [];
  const db = open({
    timeoutMs: 300,
    onConnect: (connection) => connection.query("set application_name = 'hooked'"),
    onNotice: ({ message }) => seen.push(message, db.value('show application_name')),
  });
  db.query("do $$ begin raise notice 'hello'; end $$");
  expect(seen).toEqual(['hello', 'hooked']);
  expect(() => db.query('select pg_sleep(20)')).toThrow(TimeoutError);
  expect(() => open({ onConnect: (c) => c.query('nope') })).toThrow('onConnect failed');
  expect(() => open({ password: (async () => 'a') as any })).toThrow('returned a promise');
});

test('a failed connect lists its attempts, and a lost connection says what is known', async () => {
  const port = await freePort();
  const refused = thrown(() => open({ host: '127.0.0.1,127.0.0.1', port, password: 'hunter2' }));
  const attempt = { host: '127.0.0.1', port, code: 'ECONNREFUSED' };
  expect(refused).toBeInstanceOf(ConnectionError);
  expect(refused).toMatchObject({ outcome: 'not-sent', attempts: [attempt, attempt] });
  expect(thrown(() => open({ database: 'no such' })).code).toBe('3D000');

  const db = open({ host: `127.0.0.1,${database.host}`, port: `${port},${database.port}` });
  const lost = thrown(() => db.query('select pg_terminate_backend(pg_backend_pid())'));
  expect(lost).toMatchObject({
    outcome: 'unknown',
    code: '57P01',
  });
  expect(thrown(() => db.query('select 1')).outcome).toBe('not-sent');
});

test('it keeps no process alive, and a worker may be terminated while it reads', async () => {
  const worker = `const db = require('pqlane/sync').connectSync(require('worker_threads').workerData);
    require('worker_threads').parentPort.postMessage(db.value('select 7'));
    for (;;) db.all('select generate_series(1, 50000)');`;
  const source = `import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    import { connectSync } from 'pqlane/sync';
    const db = connectSync(url);
    const worker = new Worker(${JSON.stringify(worker)}, { eval: true, workerData: url, execArgv: [] });
    const [value] = await once(worker, 'message');
    await worker.terminate();
    console.log(db.value('select $1::int + 1', [value]));`;
  expect(await jsonFromNode(source, { url: database.url })).toBe(8);
});
