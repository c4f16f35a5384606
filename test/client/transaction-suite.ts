// What every pool must do with transactions, whatever lies between it and the server.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Queryable, type Transaction, UsageError } from 'pqlane';
import { expect, test } from 'vitest';
import { failure, range } from '../support/database';
import type { Fixture } from './query-suite';

export function transactionSuite({ pool, table }: Fixture) {
  async function setUp(options = {}, columns = 'id int primary key') {
    const db = pool(options);
    const name = await table(columns);
    return {
      db,
      name,
      add: (on: Queryable, id: number) => on.query(`insert into ${name} values ($1)`, [id]),
      stored: () => db.column(`select id from ${name} order by id`),
    };
  }

  test('a transaction commits and gives its value, or rolls back and gives its error', async () => {
    const { db, add, stored } = await setUp();
    expect(await db.transaction((tx) => add(tx, 1).then(() => 'done'))).toBe('done');
    const thrown = new Error('changed my mind');
    const attempt = db.transaction((tx) => add(tx, 2).then(() => Promise.reject(thrown)));
    expect(await failure(attempt)).toBe(thrown);
    expect(await db.transaction(() => 'empty')).toBe('empty');
    expect(await stored()).toEqual([1]);
  });

  test('isolation, readOnly and deferrable reach the server', async () => {
    const options = { isolation: 'serializable', readOnly: true, deferrable: true } as const;
    const text = `select current_setting('transaction_' || name)
      from unnest(array['isolation', 'read_only', 'deferrable']) name`;
    expect(await pool().transaction((tx) => tx.column(text), options)).toEqual([
      'serializable',
      'on',
      'on',
    ]);
    const injected = pool().transaction(() => 1, { isolation: 'serializable; drop' } as any);
    expect(await failure(injected)).toBeInstanceOf(UsageError);
  });

  test('a swallowed or unawaited failure is not reported as success', async () => {
    const { db, add, stored } = await setUp();
    const swallowed = db.transaction(async (tx) => {
      await add(tx, 1);
      await failure(add(tx, 1));
    });
    expect((await failure(swallowed)).code).toBe('23505');
    const unawaited = db.transaction((tx) => {
      for (const id of [2, 2, 3]) add(tx, id).catch(() => undefined);
    });
    expect((await failure(unawaited)).code).toBe('23505');
    expect(await failure(db.transaction((tx) => tx.rollback()))).toBeInstanceOf(UsageError);
    expect(await stored()).toEqual([]);
  });

  test('a failure at the commit rejects', async () => {
    const { db, add, stored } = await setUp(
      { max: 1 },
      'id int unique deferrable initially deferred',
    );
    const error = await failure(db.transaction((tx) => Promise.all([add(tx, 1), add(tx, 1)])));
    expect(error.code).toBe('23505');
    expect(await stored()).toEqual([]);
  });

  test('queries issued together each get their own outcome', async () => {
    const { db, add } = await setUp();
    const tx = await db.begin();
    const codes = [1, 1, 2, 3].map((id) =>
      add(tx, id).then(
        () => 'ok',
        (error) => error.code,
      ),
    );
    expect(await Promise.all(codes)).toEqual(['ok', '23505', '25P02', '25P02']);
    await tx.rollback();
  });

  test('nested transactions are savepoints, also when siblings start together', async () => {
    const { db, add, stored } = await setUp();
    await db.transaction(async (tx) => {
      const sibling = (id: number) =>
        tx.transaction(async (inner) => {
          await add(inner, id);
          await sleep(5);
          await inner.transaction((innermost) => add(innermost, id + 10));
          if (id === 2) throw new Error('not two');
          if (id === 4) await failure(add(inner, 1));
        });
      const outcomes = await Promise.allSettled([...[1, 2, 3, 4].map(sibling), add(tx, 5)]);
      expect(outcomes.map(({ status }) => status === 'fulfilled')).toEqual([
        true,
        false,
        true,
        false,
        true,
      ]);
    });
    expect(await stored()).toEqual([1, 3, 5, 11, 13]);
  });

  test('begin gives commit and rollback, and rolls back on disposal', async () => {
    const { db, add, stored } = await setUp({ max: 1 });
    {
      await using tx = await db.begin();
      await add(tx, 1);
    }
    {
      await using tx = await db.begin();
      await add(tx, 2);
      {
        await using savepoint = await tx.begin();
        await add(savepoint, 3);
      }
      await add(await tx.begin(), 4);
      await tx.commit();
    }
    const tx = await db.begin();
    await add(await tx.begin(), 5);
    await tx.rollback();
    expect(await stored()).toEqual([2, 4]);
  });

  test('a handle that is used after its end rejects', async () => {
    const { db, add, stored } = await setUp({ max: 1 });
    const tx: Transaction = await db.transaction((handle) => handle);
    await db.transaction(async () => {
      const calls = [add(tx, 1), tx.script('select 1'), tx.commit(), tx.rollback(), tx.begin()];
      for (const error of await Promise.all(calls.map(failure))) {
        expect(error).toMatchObject({ name: 'UsageError', message: 'the transaction has ended' });
      }
    });
    expect(await stored()).toEqual([]);
  });

  test('SQL cannot end a transaction behind its handle', async () => {
    const { db, add, stored } = await setUp({ max: 1 });
    await db.transaction(async (tx) => {
      expect(await failure(tx.query('commit'))).toBeInstanceOf(UsageError);
      expect(await failure(tx.script('select 1; rollback; begin'))).toBeInstanceOf(UsageError);
      await tx.script('savepoint mine; select 1; rollback to mine');
      await add(tx, 1);
    });
    const escaped = db.transaction((tx) => Promise.allSettled([tx.script('end'), add(tx, 2)]));
    expect((await failure(escaped)).message).toMatch(/must not end the transaction/);
    expect(await stored()).toEqual([1]);
  });

  test('retries run a transaction again after a serialization failure', async () => {
    const { db, name, add } = await setUp({ max: 4 }, 'id int');
    await add(db, 0);
    // On a busy machine, one session could otherwise serve all four before another has opened.
    for (const held of await Promise.all(range(4).map(() => db.acquire()))) held.release();
    let runs = 0;
    const increment = async (tx: Transaction) => {
      runs++;
      const id = await tx.value<number>(`select id from ${name}`);
      await sleep(20);
      await tx.query(`update ${name} set id = $1`, [id + 1]);
    };
    await Promise.all(
      range(4).map(() => db.transaction(increment, { isolation: 'serializable', retries: 20 })),
    );
    expect(await db.value(`select id from ${name}`)).toBe(4);
    expect(runs).toBeGreaterThan(4);
  });

  test.each([
    ['40P01', 3],
    ['40001', 3],
    ['23505', 1],
  ])('with two retries, a lasting %s is tried %i time(s)', async (code, expected) => {
    let runs = 0;
    const work = (tx: Transaction) => {
      runs++;
      return tx.query(`do $$ begin raise sqlstate '${code}'; end $$`);
    };
    expect((await failure(pool().transaction(work, { retries: 2 }))).code).toBe(code);
    expect(runs).toBe(expected);
  });

  test('plain inserts survive amid transactions that roll back', async () => {
    const { db, add, stored } = await setUp({ max: 2 });
    const undone = (id: number) =>
      failure(db.transaction((tx) => add(tx, id).then(() => Promise.reject(new Error('undo')))));
    await Promise.all(range(200).map((id) => (id % 4 === 0 ? undone(id) : add(db, id))));
    expect(await stored()).toEqual(range(200).filter((id) => id % 4 !== 0));
  });
}
