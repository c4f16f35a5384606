// Waiting for a session that user code holds. The scripts run with the driver's watch on waits sped up.
import { UsageError } from 'pqlane';
import { expect, test } from 'vitest';
import { hurried, jsonFromNode } from '../support/child';
import { failure, range, useDatabase } from '../support/database';

const database = useDatabase();

/** Runs `cases`, each on a connection and on a pool of one, and gives their values and the warnings. */
const run = (cases: string) =>
  jsonFromNode(
    `${hurried('setInterval', 20)}
    const { setTimeout } = await import('node:timers/promises');
    const seconds = (count) => setTimeout(count * 50);
    const warnings = [];
    process.on('warning', ({ code, message }) => warnings.push(code + ' ' + message));
    const settled = (promise) => promise.catch((error) => error.name + ': ' + error.message);
    const values = await Promise.all(${cases}.flatMap((work) => [connect, createPool].map(async (open) => {
      const db = await open(url, open === createPool ? { max: 1 } : {});
      const value = await settled(work(db));
      if ((await db.value('select 1')) !== 1) throw new Error('the client is not usable');
      return value;
    })));
    console.log(JSON.stringify({ values, warnings }));`,
    { url: database.url },
  );

test.concurrent('a deadlock is named in a warning, and is an error after a minute', async () => {
  const table = await database.table('n int');
  const { values, warnings } = await run(`[
    async function inLoop(db) {
      for await (const _ of db.stream('select generate_series(1, 1e15::int8)')) await db.value('select 1');
    },
    async function inTransaction(db) {
      await db.transaction(async () => void (await Promise.all([db.value('select 1'), db.value('select 2')])));
    },
    async function inSource(db) {
      await db.copyRows('${table}', ['n'], (async function* () { yield [await db.value('select 1')]; })());
    },
  ]`);
  const kinds = [
    /a stream \(.*which began\n +at inLoop /,
    /a transaction \(.*which began\n +at inTransaction /,
    /a COPY \(.*which began\n +at inSource /,
  ];
  expect(warnings).toHaveLength(6);
  for (const [index, kind] of kinds.entries()) {
    expect(
      warnings.filter((text) => /^PQLANE_LONG_WAIT .* 5 seconds/.test(text) && kind.test(text)),
    ).toHaveLength(2);
    for (const value of values.slice(index * 2, index * 2 + 2)) {
      expect(value).toMatch(/^UsageError: gave up after 60 seconds/);
      expect(value).toMatch(kind);
    }
  }
});

test.concurrent('slow progress, however long it goes on, fails nobody', async () => {
  const table = await database.table('n int');
  const { values } = await run(`[
    async (db) => { for await (const _ of db.stream('select generate_series(1, 6)', [], { batchSize: 1 }).batches()) await seconds(20); },
    (db) => db.transaction(async (tx) => { for (let n = 0; n < 6; n++) await tx.query('select 1').then(() => seconds(20)); }),
    (db) => db.transaction((tx) => tx.query('select pg_sleep(6)')),
    (db) => db.copyRows('${table}', ['n'], (async function* () { for (let n = 0; n < 6; n++) yield await seconds(20).then(() => [n]); })()),
  ].map((hold) => async (db) => (await Promise.all([hold(db), seconds(1).then(() => db.value('select 1'))]))[1])`);
  expect(values).toEqual(range(8).map(() => 1));
});

test.concurrent('a wait with a deadline of its own ends then, and warns of nothing', async () => {
  const { values, warnings } = await run(`[
    (db) => db.transaction(async () => void (await db.value('select 1', [], { timeoutMs: 6000 }))),
  ]`);
  expect(values).toEqual(range(2).map(() => 'TimeoutError: the query timed out after 6000 ms'));
  expect(warnings).toEqual([]);
});

test('when every session is sure to wait for another, one call fails and frees the rest', async () => {
  const db = database.pool({ max: 3 });
  const table = await database.table('n int');
  const load = () => db.copyRows(table, ['n'], db.stream('select 1 as n'));
  const outcomes = await Promise.allSettled(range(3).map(load));
  expect(outcomes.flatMap((each: any) => each.reason ?? [])).toEqual([expect.any(UsageError)]);
  expect(await db.column(`table ${table}`)).toEqual([1, 1]);
});

test('a certain deadlock spares those who merely wait beside it', async () => {
  for (const db of [await database.connect(), database.pool({ max: 1 })]) {
    const [error, value] = await Promise.all([
      failure(db.transaction(() => db.query('select 1'))),
      db.value('select 2'),
    ]);
    expect([error.name, value]).toEqual(['UsageError', 2]);
  }
});
