import { once } from 'node:events';
import { connectSync } from 'pqlane/sync';
import { describe, expect, test } from 'vitest';
import { runNode } from '../support/child';
import { range } from '../support/database';
import { calledBack, ours, outcome, useDrivers } from './differential';

const { database, target, same, driver } = useDrivers();

const counters = (pool: any) => [pool.totalCount, pool.idleCount, pool.waitingCount];
const pidOf = async (pool: any) => (await pool.query('select pg_backend_pid() p')).rows[0].p;

function record(pool: any) {
  const events: unknown[] = [];
  for (const name of ['connect', 'acquire', 'remove']) pool.on(name, () => events.push(name));
  pool.on('release', (error: any) => events.push(['release', error?.code ?? Boolean(error)]));
  pool.on('error', (error: any, client: any) => events.push([error, error.client === client]));
  return events;
}

describe('as pg', () => {
  same('counters, events and the order of waiters', async ({ pool }) => {
    const db = pool({ max: 2 });
    const events = record(db);
    const note = () => events.push(counters(db));
    const [first, second] = [await db.connect(), await db.connect()];
    const waiting = [db.connect(), db.query('select 1 n')];
    note();
    second.release();
    note();
    const third = await waiting[0];
    events.push(third === second);
    first.release();
    events.push(await waiting[1]);
    third.release();
    note();
    events.push(await outcome(() => third.release()), (await db.connect()) === third);
    third.release(true);
    note();
    await once(db, 'remove');
    await Promise.all([db.end(), once(db, 'remove')]);
    note();
    const late = [db.query('select 1'), db.connect(), db.end()].map(outcome);
    return [events, db.ending, db.ended, await Promise.all(late)];
  });

  same('the options, with their defaults', ({ pool }) => [
    { ...pool().options },
    { ...pool({ poolSize: 3, idleTimeoutMillis: 0, max: undefined }).options },
  ]);

  same('callbacks', async ({ pool }) => {
    const db = pool();
    const [error, client, release] = await calledBack((done) => db.connect(done));
    const isOwn = release === client.release;
    release();
    return [
      [error, isOwn],
      await calledBack((done) => db.query('select 1', done)),
      await calledBack((done) => db.query('select $1::int', [2], done)),
      (await calledBack((done) => db.query('selec', done)))[0],
      await calledBack((done) => db.query(done)),
      await outcome(db.query(null)),
      (await calledBack((done) => db.end(done)))[0],
    ];
  });

  same('a failed query costs its client', async ({ pool }) => {
    const db = pool();
    const events = record(db);
    const before = await pidOf(db);
    await Promise.all([outcome(db.query('selec')), once(db, 'remove')]);
    return [counters(db), before === (await pidOf(db)), events];
  });

  same('BEGIN through query stays with the client that was used last', async ({ pool }) => {
    const db = pool();
    const table = await database.table('n int');
    await Promise.all(range(3).map(() => pidOf(db)));
    for (const text of ['begin', `insert into ${table} values (1)`]) await db.query(text);
    const inside = await db.query(`table ${table}`);
    await db.query('rollback');
    return [inside.rows, (await db.query(`table ${table}`)).rows];
  });

  same('what a handler sends comes before any query', async ({ pool }) => {
    const onConnect = (client: any) => client.query("set my.hook = 'hook'");
    const db = pool({ max: 2, onConnect });
    let turn = 0;
    db.on('connect', (client: any) => client.query("set my.event = 'event'"));
    db.on('acquire', (client: any) => client.query(`set my.turn = ${turn++}`));
    const text = `select current_setting('my.hook') || current_setting('my.event') as fixed,
      current_setting('my.turn')::int turn`;
    const rows = (await Promise.all(range(60).map(() => db.query(text)))).map(
      ({ rows }) => rows[0],
    );
    return rows.toSorted((a, b) => a.turn - b.turn);
  });

  same('onConnect and verify can refuse a client', async ({ pool }) => {
    const refusing = [
      pool({ onConnect: () => Promise.reject(new Error('hook')) }),
      pool({ verify: (_: unknown, done: any) => done(new Error('verify')) }),
    ];
    return Promise.all(refusing.map(async (db) => [await outcome(db.connect()), counters(db)]));
  });

  same('a subclass of Client sees every query', async ({ pg, pool }) => {
    const texts: string[] = [];
    class Logging extends pg.Client {
      query(text: string, ...rest: unknown[]) {
        texts.push(text);
        return super.query(text, ...rest);
      }
    }
    const db = pool({ Client: Logging, max: 1 });
    await Promise.all(range(20).map((n) => db.query(`select ${n}`)));
    return texts;
  });

  same('maxUses', async ({ pool }) => {
    const db = pool({ max: 1, maxUses: 7 });
    const pids = await Promise.all(range(30).map(() => pidOf(db)));
    return pids.map((pid) => pids.indexOf(pid));
  });

  same('idleTimeoutMillis, min and maxLifetimeSeconds', async ({ pool }) => {
    const idle = pool({ idleTimeoutMillis: 20, min: 1 });
    for (const client of await Promise.all(range(3).map(() => idle.connect()))) client.release();
    await expect.poll(() => idle.totalCount).toBe(1);
    const aging = pool({ maxLifetimeSeconds: 0.05 });
    const client = await aging.connect();
    await expect.poll(() => aging.expiredCount).toBe(1);
    client.release();
    await pidOf(aging);
    await expect.poll(() => aging.totalCount).toBe(0);
    return [counters(idle), counters(aging)];
  });

  same('a wait for a client times out', async ({ pool }) => {
    const db = pool({ max: 1 });
    const client = await db.connect();
    db.options.connectionTimeoutMillis = 30;
    const errors = await Promise.all([db.connect(), db.query('select 1')].map(outcome));
    client.release();
    return [errors, counters(db)];
  });

  same('an idle client is terminated', async ({ pool }) => {
    const db = pool();
    const events = record(db);
    const removed = new Promise((resolve) => db.on('remove', resolve));
    await database.kill(await pidOf(db));
    await removed;
    return [[...events], counters(db), (await db.query('select 1 n')).rows];
  });

  same('a client is terminated during a query', async ({ pool }) => {
    const db = pool({ max: 1 });
    const kill = 'select pg_terminate_backend(pg_backend_pid()), pg_sleep(5)';
    return Promise.all([db.query(kill), db.query('select 1')].map(outcome));
  });

  same('connecting fails for each waiter', async ({ pool }) => {
    const db = pool({ max: 2, database: 'missing' });
    const errors = await Promise.all(range(5).map(() => outcome(db.query('select 1'))));
    return [errors.map(({ code }) => code), counters(db)];
  });

  same('end waits for what is lent out', async ({ pool }) => {
    const db = pool();
    const client = await db.connect();
    const ending = db.end();
    const seen = [(await client.query('select 1 n')).rows, db.ended];
    client.release();
    await ending;
    return [seen, db.ended];
  });

  test('a client that was terminated while the loop was blocked gets no query', async () => {
    const pool = driver.pool({ max: 1 });
    const pid = await pidOf(pool);
    const admin = connectSync(database.url);
    admin.query('select pg_terminate_backend($1, 20000), pg_sleep(0.3)', [pid]);
    admin.close();
    expect(await pidOf(pool)).not.toBe(pid);
  });

  test('allowExitOnIdle lets the process end', async () => {
    const { stdout, exit } = await runNode(
      `import { Pool } from 'pqlane/pg';
      const pool = new Pool({ connectionString: url, allowExitOnIdle: true, idleTimeoutMillis: 0 });
      for (const n of [1, 2]) console.log((await pool.query('select $1::int n', [n])).rows[0].n);`,
      { url: database.url },
    );
    expect([stdout, exit]).toEqual(['1\n2', 0]);
  });
});

describe('once it is full', () => {
  /** The most queries that one client had at once. */
  async function depthOf(pool: any, text: string) {
    const held = new Map<unknown, number>();
    let most = 0;
    pool.on('acquire', (client: unknown) => {
      held.set(client, (held.get(client) ?? 0) + 1);
      most = Math.max(most, ...held.values());
    });
    pool.on('release', (_: unknown, client: unknown) =>
      held.set(client, Number(held.get(client)) - 1),
    );
    const results = await Promise.all(range(300).map((n) => pool.query(text, [n])));
    expect(results.map(({ rows }) => rows[0].n)).toEqual(range(300));
    return most;
  }

  test('plain reads are pipelined', async () => {
    expect(await depthOf(driver.pool({ max: 2 }), 'select $1::int n')).toBeGreaterThan(1);
  });

  test('writes, locking reads and a pool with pipeline: false are not', async () => {
    const table = await database.table('n int');
    const pool = (options?: object) => driver.pool({ max: 2, ...options });
    expect(await depthOf(pool(), `insert into ${table} values ($1) returning n`)).toBe(1);
    expect(await depthOf(pool(), `select n from ${table} where n = $1 for update`)).toBe(1);
    expect(await depthOf(pool({ pipeline: false }), 'select $1::int n')).toBe(1);
  });

  test('nor is anything on a client that was released in a transaction', async () => {
    const pool = driver.pool({ max: 1 });
    await pool.query('begin');
    expect(await depthOf(pool, 'select $1::int n')).toBe(1);
  });

  test('a client that is lent out or stalled gets nothing', async () => {
    const pool = driver.pool({ max: 3 });
    const lent = await pool.connect();
    await lent.query('select pg_advisory_lock(1)');
    const stalled = pool.query('select pg_backend_pid() p, pg_advisory_xact_lock(1)');
    const pids = new Set(await Promise.all(range(300).map(() => pidOf(pool))));
    await lent.query('select pg_advisory_unlock(1)');
    lent.release();
    expect(new Set([...pids, lent.processID, (await stalled).rows[0].p]).size).toBe(3);
    expect(pids.size).toBe(1);
  });

  test('a failure touches no neighbour', async () => {
    const pool = driver.pool({ max: 2 });
    const divide = (n: number) => outcome(pool.query('select $1::int n, 1 / ($1 % 50)', [n]));
    const outcomes = await Promise.all(range(300).map(divide));
    expect(outcomes.map((each) => each.code ?? each.rows[0].n)).toEqual(
      range(300).map((n) => (n % 50 ? n : '22012')),
    );
  });

  for (const [where, forPool, forQuery] of [
    ['the pool', { query_timeout: 1500 }, {}],
    ['each query', {}, { query_timeout: 1500 }],
    ['each query, with pipeline: true', { pipeline: true }, { query_timeout: 1500 }],
  ] as const) {
    test.concurrent(`a query_timeout on ${where} fails only the slow query`, async () => {
      const pool = new ours.Pool({ ...target, max: 2, ...forPool });
      const view = `slow_${Object.keys(forPool)}`;
      await pool.query(`create view ${view} as select true from pg_sleep(5)`);
      const text = `select $1::int n, case when $1 = 150 then (table ${view}) end`;
      const read = (n: number) => outcome(pool.query({ text, values: [n], ...forQuery }));
      const outcomes = await Promise.all(range(300).map(read)).finally(() => pool.end());
      expect(outcomes.map((each) => each.message ?? each.rows[0].n)).toEqual(
        range(300).map((n) => (n === 150 ? 'Query read timeout' : n)),
      );
    });
  }

  test('a change of the table fails none of them', async () => {
    const pool = driver.pool({ max: 1 });
    const table = await database.table('n int');
    const read = (n: number) => pool.query(n % 2 ? `table ${table}` : 'select 1');
    await Promise.all(range(100).map(read));
    await database.admin.query(`alter table ${table} add m int`);
    const results = await Promise.all(range(100).map(read));
    expect(results.map(({ fields }) => fields.length)).toEqual(range(100).map((n) => 1 + (n % 2)));
  });

  test('when a connection is lost, every query settles and the pool recovers', async () => {
    const pool = driver.pool({ max: 1 });
    const text = 'select case when $1 = 150 then pg_terminate_backend(pg_backend_pid()) end';
    const outcomes = await Promise.all(range(600).map((n) => outcome(pool.query(text, [n]))));
    expect(outcomes[150]).toBeInstanceOf(ours.DatabaseError);
    expect(outcomes.slice(0, 150).every(({ rowCount }) => rowCount === 1)).toBe(true);
    expect(outcomes.every((each) => each.rowCount === 1 || each.code === '57P01')).toBe(true);
    expect(outcomes.at(-1).rowCount).toBe(1);
  });

  test('end serves those who are still waiting', async () => {
    const pool = driver.pool({ max: 1 });
    const pids = range(5).map(() => pidOf(pool));
    await pool.end();
    expect(new Set(await Promise.all(pids)).size).toBe(1);
  });
});
