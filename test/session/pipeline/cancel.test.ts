import { getEventListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionError, TimeoutError } from 'pqlane';
import { describe, expect, test } from 'vitest';
import { failure, modes, range, useDatabase } from '../../support/database';

const database = useDatabase();

describe.each(modes)('$name', ({ options }) => {
  test("an abort rejects with its reason and stops the server's work", async () => {
    const conn = await database.connect(options);
    const controller = new AbortController();
    const aborted = failure(
      conn.query('select pg_sleep(30) -- aborted', [], { signal: controller.signal }),
    );
    const behind = conn.value('select 1');
    await expect.poll(() => database.running('aborted')).toBe(1);
    controller.abort();
    expect(await aborted).toBe(controller.signal.reason);
    expect(await behind).toBe(1);
  });

  test('timeoutMs stops a query, a batch, a script and a blocked parse', async () => {
    const db = database.pool({ ...options, max: 1 });
    const name = await database.table('ids int[]');
    await using locker = await database.admin.begin();
    await locker.query(`lock table ${name}`);
    const backend = await db.value('select pg_backend_pid()');
    const limit = { timeoutMs: 50 };
    async function theCaller(call) {
      await call();
    }
    for (const call of [
      () => db.query('select pg_sleep(30)', [], limit),
      () => db.batch(['select 1', 'select pg_sleep(30)'], limit),
      () => db.script('select 1; select pg_sleep(30)', limit),
      () => db.query(`insert into ${name} values ($1)`, [[1]], limit),
    ]) {
      const error = await failure(theCaller(call));
      expect(error).toBeInstanceOf(TimeoutError);
      expect(error.stack).toContain('theCaller');
      expect(await db.value('select pg_backend_pid()')).toBe(backend);
    }
    await locker.rollback();
    expect(await db.all(`select * from ${name}`)).toEqual([]);
  });
});

test('aborting a query that was not sent drops it, and spares the one ahead', async () => {
  const conn = await database.connect();
  const name = await database.table('id int');
  const insert = (signal) => failure(conn.query(`insert into ${name} values (1)`, [], { signal }));
  const ahead = conn.value('select 1, pg_sleep(0.2)');
  expect((await insert(AbortSignal.timeout(20))).name).toBe('TimeoutError');
  expect(await insert(AbortSignal.abort('already'))).toBe('already');
  expect(await ahead).toBe(1);
  expect(await conn.all(`select * from ${name}`)).toEqual([]);
});

test('a cancel that arrives late hits no bystander', async () => {
  const proxy = await database.proxy();
  const conn = await database.connect(proxy.options);
  proxy.cancelDelayMs = 300;
  const aborted = failure(conn.query('select pg_sleep(0.1)', [], { timeoutMs: 50 }));
  expect(await conn.value('select 1, pg_sleep(0.5)')).toBe(1);
  expect(await aborted).toBeInstanceOf(TimeoutError);
});

test('aborts that race with their queries never reach another', async () => {
  const db = database.pool({ max: 2 });
  const racing = (n) =>
    db.value('select $1::int, pg_sleep(0.002)', [n], { timeoutMs: 1 + (n % 6) }).catch((error) => {
      expect(error).toBeInstanceOf(TimeoutError);
      return n;
    });
  for (const n of range(40)) {
    const all = await Promise.all([racing(n), db.value('select $1::int, pg_sleep(0.004)', [n])]);
    expect(all).toEqual([n, n]);
  }
});

test('a cancel that arrives before its query is repeated', async () => {
  const proxy = await database.proxy();
  const conn = await database.connect(proxy.options);
  await conn.ping();
  const [link] = proxy.links;
  link.stalled = true;
  await failure(conn.query('select pg_sleep(30)', [], { timeoutMs: 20 }));
  link.stalled = false;
  expect(await conn.value('select 1')).toBe(1);
});

test('against a silent server an abort returns at once, and the session is then given up', async () => {
  const proxy = await database.proxy();
  const conn = await database.connect(proxy.options);
  await conn.ping();
  proxy.stalled = true;
  const behind = sleep(0).then(() => failure(conn.query('select 2')));
  const first = await Promise.race([
    failure(conn.query('select 1', [], { timeoutMs: 50 })),
    sleep(3000),
  ]);
  expect(first).toBeInstanceOf(TimeoutError);
  expect(await behind).toMatchObject({ name: 'ConnectionError', outcome: 'not-sent' });
});

test('a cancelled query fails its transaction, but a savepoint contains that', async () => {
  const slow = (tx) => tx.query('select pg_sleep(30)', [], { timeoutMs: 200 });
  const db = database.pool({ max: 1 });
  expect((await failure(db.transaction((tx) => failure(slow(tx))))).code).toBe('57014');
  const value = await db.transaction(async (tx) => {
    expect(await failure(tx.transaction(slow))).toBeInstanceOf(TimeoutError);
    return tx.value('select 1');
  });
  expect(value).toBe(1);
});

test('many queries can share one signal, which is left without listeners', async () => {
  const db = database.pool({ max: 2 });
  const { signal } = new AbortController();
  const all = range(50).map((n) => db.value('select $1::int', [n], { signal }));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  expect(await Promise.all(all)).toEqual(range(50));
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
});

describe("the client's own timeoutMs", () => {
  test('is enforced by the server, for each query of a pipeline', async () => {
    const proxy = await database.proxy();
    const conn = await database.connect({ ...proxy.options, timeoutMs: 200 });
    const [error, next] = await Promise.all([
      failure(conn.query('select pg_sleep(30)')),
      conn.value('select 1'),
    ]);
    expect(error).toBeInstanceOf(TimeoutError);
    expect([error.cause.code, next]).toEqual(['57014', 1]);
    expect(await proxy.countRoundTrips(() => Promise.all(range(5).map(() => conn.ping())))).toBe(1);
  });

  test("gives way to a query's own, for that query alone", async () => {
    const db = database.pool({ max: 1, timeoutMs: 200, acquireTimeoutMs: 0 });
    expect(await db.value('select 1, pg_sleep(1)', [], { timeoutMs: 20_000 })).toBe(1);
    expect(await db.value('show statement_timeout')).toBe('200ms');
  });

  test('closes a silent socket, and the pool goes on', async () => {
    const proxy = await database.proxy();
    const db = database.pool({ ...proxy.options, max: 1, timeoutMs: 100, acquireTimeoutMs: 0 });
    await db.ping();
    for (const link of proxy.links) link.stalled = true;
    const [first, second] = await Promise.all(range(2).map(() => failure(db.query('select 1'))));
    expect(first).toBeInstanceOf(TimeoutError);
    expect(second).toBeInstanceOf(ConnectionError);
    expect(await db.value('select 1')).toBe(1);
  });

  test('allows for every statement that runs before the server answers', async () => {
    const conn = await database.connect({ timeoutMs: 500 });
    const naps = range(8).map(() => 'select pg_sleep(0.15)');
    expect(await conn.batch(naps)).toHaveLength(8);
    expect(await conn.script(naps.join(';'))).toHaveLength(8);
    expect(
      await conn.transaction((tx) => Promise.all(naps.map((nap) => tx.query(nap)))),
    ).toHaveLength(8);
  });

  test('is back in force after a rollback, and yields for the wait too', async () => {
    const db = database.pool({ max: 1, timeoutMs: 200 });
    const conn = await db.acquire({ timeoutMs: 20_000 });
    await conn.query('begin', [], { timeoutMs: 20_000 });
    await conn.query('rollback');
    const patient = db.value('show statement_timeout', [], { timeoutMs: 20_000 });
    expect(await failure(db.ping())).toBeInstanceOf(TimeoutError);
    expect(await conn.value('show statement_timeout')).toBe('200ms');
    conn.release();
    expect(await patient).toBe('0');
  });

  test('is not set off by a stalled event loop', async () => {
    const conn = await database.connect({ timeoutMs: 100 });
    const answer = conn.value('select 1, pg_sleep(0.02)');
    await sleep(1);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 900);
    expect(await answer).toBe(1);
  });
});
