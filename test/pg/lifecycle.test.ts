// The order of a client's events, its end, and the context in which callbacks run.
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { jsonFromNode } from '../support/child';
import { range } from '../support/database';
import { calledBack, compare, outcome, useDrivers } from './differential';

const { database, target, same, driver } = useDrivers();

describe('drain', () => {
  for (const pipeline of [false, true]) {
    same(`waits for the queries that callbacks queue, pipeline ${pipeline}`, async ({ client }) => {
      const made = client({ pipeline });
      const seen: unknown[] = [];
      const chain = ([text, ...rest]: string[]) =>
        made.query(text, () => {
          seen.push(text);
          if (rest.length > 0) chain(rest);
        });
      made.on('drain', () => seen.push('drain'));
      made.connect();
      chain(['select 1', 'selec', 'select 3']);
      await once(made, 'drain');
      await made.query('select 4');
      return seen;
    });
  }

  same('may end the client', async ({ pg, connect }) => {
    const client = await connect();
    client.on('drain', () => client.end());
    const second = new Promise((resolve) =>
      client.query(new pg.Query('select 1')).on('end', () => resolve(client.query('select 2'))),
    );
    return Promise.all([second, once(client, 'end')]);
  });
});

describe('end', () => {
  test.each(['pg', 'pqlane/pg'])('during connect leaves no rejection, with %s', async (module) => {
    const source = `import pg from '${module}';
      const seen = [];
      const client = new pg.Client(url).on('error', () => seen.push('error'));
      client.on('end', () => seen.push('end'));
      client.connect().then(() => seen.push('connected'));
      await client.end();
      process.once('beforeExit', () => console.log(JSON.stringify(seen)));`;
    expect(await jsonFromNode(source, { url: database.url })).toEqual(['end']);
  });

  same(
    'with pipeline lets queries finish that were queued while connecting',
    async ({ client }) => {
      const made = client({ pipeline: true });
      const connected = made.connect();
      const queries = ['select 1', 'selec', 'select 3'].map((text) => outcome(made.query(text)));
      await made.end();
      return [(await connected) === made, await Promise.all(queries)];
    },
  );

  same('comes when a query_timeout passes in a pipeline', async ({ connect }) => {
    const client = await connect({ pipeline: true });
    const errors: unknown[] = [];
    client.on('error', (error: Error) => errors.push(error.message));
    const ended = new Promise((resolve) => client.on('end', resolve));
    const queries = [{ text: 'select pg_sleep(5)', query_timeout: 50 }, 'select 1'];
    const failures = await Promise.all(queries.map((query) => outcome(client.query(query))));
    await ended;
    return [failures, errors, await outcome(client.query('select 1'))];
  });
});

describe("a callback runs in its caller's async context", () => {
  const storage = new AsyncLocalStorage<number>();
  const contexts = (start: (callback: (...args: any[]) => void) => unknown) =>
    Promise.all(
      range(20).map((n) =>
        storage.run(n, () => new Promise((resolve) => start(() => resolve(storage.getStore())))),
      ),
    );

  test('on a client', async () => {
    const client = await driver.connect();
    const { Query } = driver.pg;
    for (const start of [
      (done: any) => client.query('select 1', done),
      (done: any) => client.query('selec', done),
      (done: any) => client.query({ text: 'select $1', values: [1], callback: done }),
      (done: any) => client.query(new Query('select 1', done)),
      (done: any) => client.query(new Query('select 1')).on('row', done),
      (done: any) => client.connect(done),
    ]) {
      expect(await contexts(start)).toEqual(range(20));
    }
  });

  test('on a pool', async () => {
    const pool = driver.pool({ max: 2 });
    expect(await contexts((done) => pool.query('select 1', done))).toEqual(range(20));
    const borrow = (done: any) =>
      pool.connect((_error: unknown, _client: unknown, release: any) => {
        done();
        setImmediate(release);
      });
    expect(await contexts(borrow)).toEqual(range(20));
  });

  test("as does a pool's call of a wrapped query", async () => {
    const seen: unknown[] = [];
    class Logging extends driver.pg.Client {
      query(...args: unknown[]) {
        seen.push(storage.getStore());
        return super.query(...args);
      }
    }
    const pool = driver.pool({ max: 1, Client: Logging });
    await contexts((done) => pool.query('select 1').then(done));
    expect(seen).toEqual(range(20));
  });
});

describe('a Query', () => {
  test.each([[undefined], [[]]])('emits rows while the server is still sending', async (values) => {
    await compare(target, async ({ pg, connect }) => {
      const [client, holder] = [await connect(), await connect()];
      await holder.query('select pg_advisory_lock(16)');
      const text = `select repeat('x', 999), case when n = 2000 then pg_advisory_xact_lock(16) end
        from generate_series(1, 2000) n`;
      const query = client.query(new pg.Query({ text, queryMode: values && 'extended' }));
      let count = 0;
      query.on('row', () => ++count === 1 && holder.query('select pg_advisory_unlock(16)'));
      const [result] = await once(query, 'end');
      return [count, result];
    });
  });

  test('takes constant memory', async () => {
    const source = `import { once } from 'node:events';
      import pg from 'pqlane/pg';
      const client = await new pg.Client(url).connect();
      const text = "select repeat('x', 10000) from generate_series(1, 30000)";
      const before = process.resourceUsage().maxRSS;
      let bytes = 0;
      await once(client.query(new pg.Query(text)).on('row', (row) => bytes += row.repeat.length), 'end');
      await client.end();
      console.log(JSON.stringify([bytes, (process.resourceUsage().maxRSS - before) / 1024]));`;
    const [bytes, grownMb] = await jsonFromNode(source, { url: database.url });
    expect(bytes).toBe(300_000_000);
    expect(grownMb).toBeLessThan(150);
  });

  same('gives each row its result, to which it can be added', async ({ pg, connect }) => {
    const client = await connect();
    const query = client.query(new pg.Query('select 1 a union select 2; select; select 3 b'));
    query.on('row', (row: unknown, result: any) => result.addRow(row));
    const both = new pg.Query('select $1::int n', [4]).on('row', () => {});
    return [await once(query, 'end'), await calledBack((done) => client.query(both, done))];
  });

  same("fails with its parser's error", async ({ pg, connect }) => {
    const client = await connect();
    const types = { getTypeParser: () => JSON.parse };
    const query = client.query(new pg.Query({ text: "select 'not JSON'", types }));
    return [await once(query, 'error'), await client.query('select 1')];
  });
});
