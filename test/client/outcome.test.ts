// What an error says of work that the server may have committed, or never saw.
import { setTimeout as sleep } from 'node:timers/promises';
import { connectSync } from 'pqlane/sync';
import { beforeAll, describe, expect, test } from 'vitest';
import { failure, range, useDatabase } from '../support/database';

const database = useDatabase();

describe('a commit that outlasts its deadline', () => {
  // As in a wait for a synchronous standby, a cancel does not undo the commit.
  beforeAll(() =>
    database.admin.script(`create table payments (id int);
      create function linger() returns trigger language plpgsql as $$ begin
        while clock_timestamp() < statement_timestamp() + interval '2.5 s' loop
          begin perform pg_sleep(2.5); exception when query_canceled then null; end;
        end loop;
        return null;
      end $$;
      create constraint trigger linger after insert on payments initially deferred
        for each row execute function linger()`),
  );
  const insert = 'insert into payments values (1)';
  const timeoutMs = 700;
  const byHand = (options) => async (conn) => {
    await conn.script(`begin; ${insert}`);
    await conn.query('commit', [], options());
  };
  const early = (tx) => tx.query(insert).then(() => tx.commit());

  test('has an unknown outcome, however it was sent', async () => {
    const ways: Record<string, [work: (conn) => Promise<unknown>, options?: object]> = {
      "a client's deadline": [(conn) => conn.transaction((tx) => tx.query(insert)), { timeoutMs }],
      "a client's deadline, with no transaction": [(conn) => conn.query(insert), { timeoutMs }],
      'a transaction': [(conn) => conn.transaction((tx) => tx.query(insert), { timeoutMs })],
      'commit() in the callback': [(conn) => conn.transaction(early, { timeoutMs })],
      'one statement': [(conn) => conn.query(insert, [], { timeoutMs })],
      'a script': [(conn) => conn.script(`begin; ${insert}; commit`, { timeoutMs })],
      copyRows: [(conn) => conn.copyRows('payments', ['id'], [[1]], { timeoutMs })],
      'COMMIT as SQL': [byHand(() => ({ timeoutMs }))],
      'COMMIT as SQL, with a signal': [byHand(() => ({ signal: AbortSignal.timeout(timeoutMs) }))],
    };
    const outcomes = await Promise.all(
      Object.entries(ways).map(async ([name, [work, options]]) => {
        const error = await failure(work(await database.connect(options)));
        return [name, error.outcome];
      }),
    );
    expect(outcomes).toEqual(Object.keys(ways).map((name) => [name, 'unknown']));
  });

  test('is told from a statement that timed out before it', async () => {
    const slow = (tx) => tx.query('select pg_sleep(30)');
    const error = await failure(database.pool().transaction(slow, { timeoutMs: 100 }));
    expect([error.name, error.outcome]).toEqual(['TimeoutError', undefined]);
  });
});

describe('sessions that end while the event loop is blocked', () => {
  async function endWhileBlocked(pids: unknown[]) {
    await sleep(20);
    using killer = connectSync(database.url);
    killer.query('select pg_terminate_backend(unnest($1::int[]), 5000)', [pids]);
  }

  test.each([
    ['queries', (db) => db.value('select 1')],
    ['transactions', (db) => db.transaction((tx) => tx.value('select 1'))],
    ['queries with a deadline', (db) => db.value('select 1', [], { timeoutMs: 20_000 })],
  ])("get none of a pool's %s", async (_name, work) => {
    for (const max of [1, 3]) {
      const db = database.pool({ max });
      const pid = () => db.value('select pg_backend_pid(), pg_sleep(0.05)');
      await endWhileBlocked(await Promise.all(range(max).map(pid)));
      expect(await Promise.all(range(3).map(() => work(db)))).toEqual([1, 1, 1]);
    }
  });

  test("get none of a connection's queries, which are known not to have run", async () => {
    const conn = await database.connect();
    await endWhileBlocked([await conn.value('select pg_backend_pid()')]);
    expect(await failure(conn.query('select 1'))).toMatchObject({
      outcome: 'not-sent',
      code: '57P01',
    });
  });
});
