import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { ConnectionError, createPool, type Pool, TimeoutError, UsageError } from 'pqlane';
import { describe, expect, test } from 'vitest';
import { closing, failure, range, useDatabase } from '../../support/database';
import { serve } from '../../support/proxy';

const database = useDatabase();
const pid = (db) => db.value('select pg_backend_pid()');

/** Opens `count` sessions, and leaves them idle. */
async function fill(db: Pool, count: number) {
  for (const conn of await Promise.all(range(count).map(() => db.acquire()))) conn.release();
  await expect.poll(() => db.stats.idle).toBe(count);
}

describe('size', () => {
  test('it opens sessions only as they are needed, up to max', async () => {
    const db = database.pool({ max: 3 });
    expect(db.stats).toEqual({ total: 0, connecting: 0, idle: 0, busy: 0, waiting: 0, max: 3 });
    for (const _ of range(5)) await db.ping();
    expect(db.stats).toMatchObject({ total: 1, idle: 1 });
    const pids = await Promise.all(
      range(30).map(() => db.value('select pg_backend_pid(), pg_sleep(0.03)')),
    );
    expect(new Set(pids).size).toBe(3);
    expect(db.stats).toMatchObject({ total: 3, idle: 3, busy: 0, waiting: 0 });
  });

  test('at max it pipelines, also statements that it has never seen', async () => {
    const proxy = await database.proxy();
    const db = database.pool({ ...proxy.options, max: 2 });
    proxy.delayMs = 30;
    await fill(db, 2);
    for (const text of [() => 'select 1', (n) => `select ${n}`]) {
      const trips = await proxy.countRoundTrips(() =>
        Promise.all(range(100).map((n) => db.query(text(n)))),
      );
      expect(trips).toBeLessThan(50);
    }
  });

  test('idle sessions close, down to min', async () => {
    const db = database.pool({ max: 4, min: 2, idleTimeoutMs: 300 });
    await db.ping();
    await expect.poll(() => db.stats.idle).toBe(2);
    await fill(db, 4);
    await expect.poll(() => db.stats.total, { timeout: 5000 }).toBe(2);
    await sleep(400);
    expect(db.stats.total).toBe(2);
  });

  test.each([1, 2])(
    'in a pool of %i, old sessions are replaced without failing a query',
    async (max) => {
      const db = database.pool({ max, maxLifetimeMs: 50 });
      const pids = new Set();
      await Promise.all(
        range(8).map(async () => {
          while (pids.size < 6) pids.add(await pid(db));
        }),
      );
      await expect.poll(() => db.stats.total).toBe(0);
    },
  );

  test('a dead session is replaced, and min is restored', async () => {
    const db = database.pool({ max: 1, min: 1 });
    const first = await pid(db);
    await database.kill(first);
    await sleep(20);
    await expect.poll(() => db.stats.idle).toBe(1);
    expect(await pid(db)).not.toBe(first);
  });

  test('a session that carried a huge message is replaced, to give its memory back', async () => {
    const db = database.pool({ max: 1 });
    const first = await pid(db);
    expect(await db.value('select length($1::bytea)', [Buffer.alloc(40e6)])).toBe(40e6);
    expect(await pid(db)).not.toBe(first);
  });
});

describe('scheduling', () => {
  test.each([
    ['cold, in the same tick', false, 0],
    ['warm, in the same tick', true, 0],
    ['warm, later', true, 30],
  ])('one blocked query delays no other: %s', async (_, warm, pause) => {
    const db = database.pool({ max: 2 });
    const quick = () => Promise.all(range(100).map((n) => db.value('select $1::int', [n])));
    if (warm) await Promise.all([quick(), fill(db, 2)]);
    const holder = await database.connect();
    await holder.query('select pg_advisory_lock(17)');
    const blocked = db.value('select 1 from pg_advisory_xact_lock(17)');
    if (pause) await sleep(pause);
    expect(await quick()).toEqual(range(100));
    await holder.close();
    expect(await blocked).toBe(1);
  });

  test('waiters of every kind are served in order', async () => {
    const db = database.pool({ max: 1 });
    const held = await db.acquire();
    const order: number[] = [];
    const kinds = [
      () => db.ping(),
      () => db.transaction((tx) => tx.query('select 1')),
      () => db.acquire().then((conn) => conn.release()),
    ];
    const all = range(9).map((n) => kinds[n % 3]().then(() => order.push(n)));
    expect(db.stats).toMatchObject({ busy: 1, waiting: 9 });
    held.release();
    await Promise.all(all);
    expect(order).toEqual(range(9));
  });

  test.each([1, 2])(
    'in a pool of %i, neither queries nor transactions starve the other',
    async (max) => {
      const db = database.pool({ max });
      const query = () => db.query('select 1');
      const transaction = () => db.transaction((tx) => tx.query('select 1'));
      for (const [flood, lone] of [
        [query, transaction],
        [transaction, query],
      ]) {
        let served = 0;
        const flooding = range(32).map(async () => {
          while (served < 5) await flood();
        });
        for (; served < 5; served++) await lone();
        await Promise.all(flooding);
      }
      expect(db.stats).toMatchObject({ waiting: 0 });
    },
  );

  test('a wait can be aborted or time out, and loses no capacity', async () => {
    const db = database.pool({ max: 1, acquireTimeoutMs: 1500 });
    const held = await db.acquire();
    const controller = new AbortController();
    const { signal } = controller;
    const expired = [db.acquire(), db.query('select 1'), db.acquire({ timeoutMs: 20 })].map(
      failure,
    );
    const aborted = [
      db.acquire({ signal }),
      db.query('select 1', [], { signal }),
      db.begin({ signal }),
    ].map(failure);
    controller.abort('never mind');
    expect(await Promise.all(aborted)).toEqual(range(3).map(() => 'never mind'));
    for (const error of await Promise.all(expired)) expect(error).toBeInstanceOf(TimeoutError);
    expect(db.stats.waiting).toBe(0);
    held.release();
    expect(await db.value('select 1')).toBe(1);
  });
});

describe('acquire', () => {
  test('a connection is yours until it is released, and then rejects', async () => {
    const db = database.pool({ max: 1 });
    const conn = await db.acquire();
    const last = conn.value('select 1');
    conn.release();
    conn.release();
    expect(await last).toBe(1);
    await using next = await db.acquire();
    expect(await failure(conn.query('select 1'))).toBeInstanceOf(UsageError);
    await conn.close();
    expect(await pid(next)).toBe(next.info.backendPid);
  });

  test.each([
    ['an open transaction', (conn, insert) => conn.query('begin').then(() => conn.query(insert))],
    ['a failed transaction', (conn) => failure(conn.script('begin; select 1 / 0'))],
    ['an open handle', (conn, insert) => conn.begin().then((tx) => tx.query(insert))],
    ['an open cursor', (conn) => conn.cursor('select generate_series(1, 9)').read(1)],
    ['a stream', (conn) => conn.stream('select generate_series(1, 1e12::int8)').batches().next()],
  ])('released with %s, it is cleaned or discarded', async (_, leave) => {
    const db = database.pool({ max: 1 });
    const name = await database.table('id int');
    const conn = await db.acquire();
    await leave(conn, `insert into ${name} values (1)`);
    const next = db.query(`insert into ${name} values (2)`);
    conn.release();
    await next;
    expect(await database.admin.column(`select id from ${name}`)).toEqual([2]);
  });

  test('closing one ends its session and frees its place', async () => {
    const db = database.pool({ max: 1 });
    const conn = await db.acquire();
    const { backendPid } = conn.info;
    await conn.close();
    expect(await pid(db)).not.toBe(backendPid);
  });
});

describe('connecting', () => {
  test('onConnect runs on each session before anything else', async () => {
    let calls = 0;
    const onConnect = async (conn) => {
      calls++;
      await sleep(20);
      await conn.query("set app.ready = 'yes'");
    };
    const db = database.pool({ max: 2, onConnect });
    const all = range(10).map(() =>
      db.value("select current_setting('app.ready'), pg_sleep(0.02)"),
    );
    expect(await Promise.all(all)).toEqual(range(10).map(() => 'yes'));
    expect(calls).toBe(2);
  });

  test('a failing onConnect fails the waiters, and the pool recovers', async () => {
    let broken = true;
    const db = database.pool({
      onConnect: (conn) => conn.query(broken ? 'select 1 / 0' : 'select 1'),
    });
    expect(await failure(db.ping())).toMatchObject({
      outcome: 'not-sent',
      cause: { code: '22012' },
    });
    broken = false;
    expect(await db.value('select 1')).toBe(1);
  });

  test('failed connects are spaced out, however many queries come', async () => {
    let attempts = 0;
    const port = await serve((socket) => {
      attempts++;
      socket.destroy();
    });
    const db = closing(createPool(`postgres://nobody@127.0.0.1:${port}/none?sslmode=disable`));
    for (const until = Date.now() + 600; Date.now() < until; ) {
      expect(await failure(db.ping())).toBeInstanceOf(ConnectionError);
    }
    expect(attempts).toBeLessThan(10);
  });

  test('when the server allows fewer sessions than max, those serve everyone', async () => {
    const user = `${database.name}_limited`;
    await database.admin.query(`create role ${user} login password 'x' connection limit 1`);
    const db = database.pool({ user, password: 'x', max: 5 });
    await db.ping();
    const all = range(20).map((n) => db.transaction((tx) => tx.value('select $1::int', [n])));
    expect(await Promise.all(all)).toEqual(range(20));
    await database.admin.query(`drop role ${user}`);
  });
});

describe('close', () => {
  test('it lets issued work finish, and refuses more', async () => {
    const db = database.pool({ max: 2 });
    const work = [
      db.transaction((tx) => sleep(50).then(() => tx.value('select 0'))),
      ...[1, 2, 3].map((n) => db.value('select $1::int, pg_sleep(0.02)', [n])),
    ];
    const closed = db.close();
    expect(await failure(db.ping())).toMatchObject({
      name: 'ConnectionError',
      outcome: 'not-sent',
    });
    await closed;
    expect(await Promise.race([Promise.all(work), sleep(0)])).toEqual(range(4));
    expect(db.stats.total).toBe(0);
    await db.close();
  });

  test('at its deadline it settles everything, and stops the server', async () => {
    const db = database.pool({ max: 2 });
    const held = await db.acquire();
    const running = failure(db.query('select pg_sleep(30) -- cut off'));
    await expect.poll(() => database.running('cut off')).toBe(1);
    const waiting = failure(db.acquire());
    await db.close({ timeoutMs: 50 });
    expect([(await running).outcome, (await waiting).outcome]).toEqual(['unknown', 'not-sent']);
    expect(await failure(held.ping())).toBeInstanceOf(ConnectionError);
    await expect.poll(() => database.running('cut off'), { timeout: 5000 }).toBe(0);
  });
});

test.each([
  [{ maximum: 3 }, /unknown pool option "maximum"/],
  [{ max: 0 }, /"max" must be an integer/],
  [{ min: 3, max: 2 }, /"min"/],
  [{ idleTimeoutMs: -1 }, /"idleTimeoutMs"/],
  [{ types: { int8: 'float' } }, /"int8"/],
  [{ types: { bigint: 'string' } }, /"bigint"/],
  [{ libpq: { sslmood: 'require' } }, /"sslmood"/],
  [{ settings: { 'a=b -c c': 'd' } }, /not a setting/],
  [{ password: 'a\0b' }, /"password".*NUL/],
])('the options %j are refused at once', (options, message) => {
  expect(() => createPool(database.url, options as any)).toThrow(message);
});

test('inspecting a client shows no password', async () => {
  const password = decodeURIComponent(new URL(database.url).password) || 'hunter2';
  const db = database.pool({ password });
  await using conn = await db.acquire();
  await using tx = await conn.begin();
  for (const handle of [db, conn, tx, conn.info]) {
    expect(inspect(handle, { depth: 20, showHidden: true, getters: true })).not.toContain(password);
  }
});

describe('a session that goes away', () => {
  test('by close() is not handed to those who wait', async () => {
    const db = database.pool({ max: 1 });
    for (const waiter of [() => db.transaction(pid), () => pid(db)]) {
      const conn = await db.acquire();
      const { backendPid } = conn.info;
      const [served] = await Promise.all([waiter(), sleep(1).then(() => conn.close())]);
      expect(served).not.toBe(backendPid);
    }
  });

  test('while describing hands its query on, beside an aborted wait', async () => {
    const proxy = await database.proxy();
    const db = database.pool({ ...proxy.options, max: 1 });
    const name = await database.table('at timestamptz');
    await db.ping();
    proxy.stalled = true;
    const inserted = db.query(`insert into ${name} values ($1)`, [new Date(0)]);
    await failure(db.acquire({ timeoutMs: 30 }));
    proxy.cut();
    proxy.stalled = false;
    expect((await inserted).rowCount).toBe(1);
    expect(await db.transaction((tx) => tx.column(`table ${name}`))).toEqual([new Date(0)]);
  });

  test('in silence, just after its login, does not block the pool', async () => {
    const proxy = await database.proxy();
    let stalls = 1;
    const onConnect = () => {
      if (stalls-- > 0) for (const link of proxy.links) link.stalled = true;
    };
    expect(await database.pool({ ...proxy.options, onConnect }).value('select 1')).toBe(1);
  });
});

test('onConnect cannot listen, and can be aborted', async () => {
  const error = await failure(
    database.connect({ onConnect: (conn) => conn.listen('a', () => {}) }),
  );
  expect(error.cause).toBeInstanceOf(UsageError);
  const controller = new AbortController();
  const onConnect = () => new Promise(() => controller.abort('enough'));
  expect(await failure(database.connect({ onConnect, signal: controller.signal }))).toBe('enough');
});
