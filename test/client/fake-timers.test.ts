import { describe, expect, test } from 'vitest';
import { jsonFromNode } from '../support/child';
import { useDatabase } from '../support/database';

const db = useDatabase();

const fakes = {
  'node:test': `(await import('node:test')).mock.timers.enable();`,
  // Jest uses the same library as vitest, and fakes these by default. Outside its runner, `vi`
  // needs to be given a configuration.
  'vitest and Jest': `globalThis.__vitest_worker__ = { config: {} };
  (await import('vitest')).vi.useFakeTimers({ toFake: [
    'setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'setImmediate', 'clearImmediate',
    'Date', 'performance', 'hrtime', 'nextTick', 'queueMicrotask'] });`,
  'a stub of nextTick': 'process.nextTick = () => {};',
};

const load = `const { createPool, connect } = await import('pqlane');
  const { default: pg } = await import('pqlane/pg');`;
const work = `
  const pool = createPool(url, { max: 2, idleTimeoutMs: 60_000 });
  const conn = await connect(url);
  const sums = await Promise.all([pool, conn, pool].map((db) => db.value('select 1 + 1')));
  await pool.value('select 1', [], { timeoutMs: 60_000 });
  const late = await conn.query('select pg_sleep(20)', [], { timeoutMs: 50 }).catch((e) => e.name);
  let attempts = 0;
  await pool.transaction(async (tx) => {
    if (++attempts === 1) await tx.query("do $$ begin raise serialization_failure; end $$");
  }, { retries: 1 });
  await conn.query('create temp table t (n int)');
  await conn.copyRows('t', ['n'], [{ n: 1 }, { n: 2 }]);
  const rows = [];
  for await (const { n } of conn.stream('select n from t')) rows.push(n);
  const clients = [await new pg.Client(url).connect(), new pg.Pool({ connectionString: url })];
  for (const client of clients) sums.push((await client.query('select 2 as n')).rows[0].n);
  await Promise.all([pool.close(), conn.close(), ...clients.map((client) => client.end())]);
  (await import('node:fs')).writeSync(1, JSON.stringify({ sums, late, attempts, rows }));`;

const loadPg = `const { Client, Cursor, Pool } = await import('pqlane/pg');`;
const workOnPg = `
  const pool = new Pool({ connectionString: url, max: 2, connectionTimeoutMillis: 60_000 });
  const client = await new Client(url).connect();
  const results = await Promise.all([pool, client, pool, pool].map((db) => db.query('select 2 n')));
  const messages = [];
  for (const query of ['selec', { text: 'select pg_sleep(20)', query_timeout: 50 }])
    messages.push(await pool.query(query).catch((error) => error.message));
  const rows = await client.query(new Cursor('select 3 n')).read(2);
  await Promise.all([pool.end(), client.end()]);
  rows.push(...results.flatMap((result) => result.rows));
  (await import('node:fs')).writeSync(1, JSON.stringify([rows.map(({ n }) => n), messages]));`;

describe.each(Object.entries(fakes))('under the fake timers of %s', (_name, fake) => {
  test.each([
    ['before', fake + load],
    ['after', load + fake],
  ])('installed %s pqlane is loaded, queries, deadlines and close work', async (_when, start) => {
    expect(await jsonFromNode(start + work, { url: db.url })).toEqual({
      sums: [2, 2, 2, 2, 2],
      late: 'TimeoutError',
      attempts: 2,
      rows: [1, 2],
    });
  });

  test.each([
    ['before', fake + loadPg],
    ['after', loadPg + fake],
  ])('installed %s pqlane/pg is loaded, queries, deadlines and end work', async (_when, start) => {
    expect(await jsonFromNode(start + workOnPg, { url: db.url })).toEqual([
      [3, 2, 2, 2, 2],
      ['syntax error at or near "selec"', 'Query read timeout'],
    ]);
  });
});
