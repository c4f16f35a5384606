import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionError, TimeoutError, UsageError } from 'pqlane';
import { describe, expect, test } from 'vitest';
import { jsonFromNode } from '../support/child';
import { failure, modes, range, useDatabase } from '../support/database';
import { transactionSuite } from './transaction-suite';

const database = useDatabase();

describe.each(modes)('$name', ({ options }) => {
  transactionSuite({ ...database, pool: (more) => database.pool({ ...options, ...more }) });
});

test('BEGIN travels with the first statement, and statements issued together are pipelined', async () => {
  const proxy = await database.proxy();
  const db = database.pool({ ...proxy.options, max: 1 });
  await db.ping();
  const awaited = () => db.transaction((tx) => tx.query('select 1'));
  expect(await proxy.countRoundTrips(awaited)).toBe(2);
  const together = () =>
    db.transaction((tx) => Promise.all(range(20).map((n) => tx.query(`select ${n}`))));
  expect(await proxy.countRoundTrips(together)).toBe(2);
});

test("a connection's own queries wait for its transaction, and are no part of it", async () => {
  const conn = await database.connect();
  const name = await database.table('id int');
  const undone = failure(
    conn.transaction(() => sleep(30).then(() => Promise.reject(new Error('undo')))),
  );
  await Promise.all([undone, conn.query(`insert into ${name} values (1)`)]);
  expect(await conn.column(`select id from ${name}`)).toEqual([1]);
});

test('awaiting the outer handle inside a transaction is an error, not a deadlock', async () => {
  const clients = [await database.connect(), database.pool({ max: 1 })];
  const errors = await Promise.all([
    ...clients.map((db) => failure(db.transaction(() => db.query('select 1')))),
    failure(database.pool().transaction((tx) => tx.transaction(() => tx.query('select 1')))),
  ]);
  for (const error of errors) {
    expect(error).toBeInstanceOf(UsageError);
    expect(error.message).toMatch(/its own handle/);
  }
  for (const db of clients) expect(await db.value('select 1')).toBe(1);
});

test("a transaction whose session is lost cannot reach the next caller's", async () => {
  const db = database.pool({ max: 1 });
  const name = await database.table('id int');
  const first = await db.begin();
  await first.query(`insert into ${name} values (1)`);
  await database.kill(await first.value('select pg_backend_pid()'));

  await using second = await db.begin();
  await second.query(`insert into ${name} values (2)`);
  expect(await failure(first.query(`insert into ${name} values (3)`))).toBeInstanceOf(
    ConnectionError,
  );
  expect(await failure(first.commit())).toMatchObject({
    name: 'ConnectionError',
    outcome: 'not-sent',
  });
  await second.rollback();
  expect(await db.all(`select id from ${name}`)).toEqual([]);
});

test('a commit whose answer is lost has an unknown outcome, and is not retried', async () => {
  const proxy = await database.proxy();
  let runs = 0;
  const work = async (tx) => {
    runs++;
    await tx.query('select 1');
    proxy.stalled = true;
    setTimeout(() => proxy.cut(), 50);
  };
  const error = await failure(database.pool(proxy.options).transaction(work, { retries: 3 }));
  expect([error.outcome, runs]).toEqual(['unknown', 1]);
});

test('a real deadlock is retried', async () => {
  const db = database.pool();
  let runs = 0;
  const lock = (keys: number[]) => async (tx) => {
    runs++;
    await tx.query('select pg_advisory_xact_lock($1), pg_sleep(0.2)', [keys[0]]);
    await tx.query('select pg_advisory_xact_lock($1)', [keys[1]]);
  };
  await Promise.all(range(2).map(() => db.query('select pg_sleep(0.05)')));
  await Promise.all(
    [
      [1, 2],
      [2, 1],
    ].map((keys) => db.transaction(lock(keys), { retries: 3 })),
  );
  expect(runs).toBeGreaterThan(2);
});

test("a transaction's signal and deadline stop its work and roll it back", async () => {
  const db = database.pool({ max: 1 });
  const name = await database.table('id int');
  const controller = new AbortController();
  const aborted = failure(
    db.transaction(
      async (tx) => {
        await tx.query(`insert into ${name} values (1)`);
        await tx.transaction((inner) => inner.query('select pg_sleep(30) -- in a savepoint'));
      },
      { signal: controller.signal },
    ),
  );
  await expect.poll(() => database.running('in a savepoint')).toBe(1);
  controller.abort('enough');
  expect(await aborted).toBe('enough');

  const stuck = (tx) =>
    tx.query(`insert into ${name} values (2)`).then(() => new Promise(() => {}));
  expect(await failure(db.transaction(stuck, { timeoutMs: 200 }))).toBeInstanceOf(TimeoutError);
  expect(await db.all(`select id from ${name}`)).toEqual([]);
});

test('an abort reaches work at any depth', async () => {
  const conn = await database.connect();
  const deep = (tx) => tx.transaction((a) => a.transaction((b) => b.script('select pg_sleep(60)')));
  expect(await failure(conn.transaction(deep, { timeoutMs: 200 }))).toBeInstanceOf(TimeoutError);
  expect(await conn.value('select 1')).toBe(1);
});

test('a deadline holds while the rollback or the commit waits its turn', async () => {
  const db = database.pool({ max: 1 });
  const name = await database.table('id int');
  const slowly = (tx) =>
    void tx.script(`insert into ${name} values (1); select pg_sleep(60)`).catch(() => {});
  const throwing = (tx) => Promise.reject(slowly(tx) ?? 'thrown');
  expect(await failure(db.transaction(throwing, { timeoutMs: 300 }))).toBe('thrown');
  expect(await failure(db.transaction(slowly, { timeoutMs: 300 }))).toBeInstanceOf(TimeoutError);
  expect(await db.all(`table ${name}`)).toEqual([]);
});

test('a deadline that passes during a silent commit says that the outcome is unknown', async () => {
  const proxy = await database.proxy();
  const controller = new AbortController();
  const work = async (tx) => {
    await tx.query('select 1');
    proxy.stalled = true;
    setTimeout(() => controller.abort('enough'), 50);
  };
  const outcome = database.pool(proxy.options).transaction(work, { signal: controller.signal });
  expect(await failure(outcome)).toMatchObject({ outcome: 'unknown', cause: 'enough' });
});

test('a rollback is not held up by a COPY or a savepoint that was left open', async () => {
  const conn = await database.connect();
  const name = await database.table('id int');
  const leavings = [
    (tx) =>
      once(
        tx.copyTo('select generate_series(1, 1e12::int8)').on('error', () => {}),
        'readable',
      ),
    (tx) => void tx.copyFrom(`copy ${name} from stdin`, new PassThrough()).catch(() => {}),
    (tx) => void tx.begin().catch(() => {}),
  ];
  await conn.transaction(async (outer) => {
    for (const leave of leavings) {
      const undone = outer.transaction(async (tx) => {
        await tx.query(`insert into ${name} values (1)`);
        const pending = leave(tx);
        throw pending ? await pending.then(() => 'thrown') : 'thrown';
      });
      expect(await failure(undone)).toBe('thrown');
    }
    await outer.query(`insert into ${name} values (2)`);
  });
  expect(await conn.column(`table ${name}`)).toEqual([2]);
});

test('handles that are left open do not keep the process alive with their deadlines', async () => {
  const script = `import { createPool } from 'pqlane';
    const tx = await createPool(url).begin({ timeoutMs: 600_000 });
    const cursor = tx.cursor('select generate_series(1, 9) n', [], { timeoutMs: 600_000 });
    console.log(JSON.stringify(await cursor.read(1)));`;
  expect(await jsonFromNode(script, { url: database.url })).toEqual([{ n: 1 }]);
});
