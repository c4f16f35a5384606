// Code that overrides, wraps, proxies, copies or mocks pg's objects.
import { EventEmitter, once } from 'node:events';
import { createRequire } from 'node:module';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { range } from '../support/database';
import { calledBack, outcome, useDrivers } from './differential';

const { target, same, driver } = useDrivers();
const require = createRequire(import.meta.url);

describe('pool.query goes through a connect', () => {
  /** Wraps `connect` so that each borrower gets the next tenant. */
  function withTenants(connect: any) {
    let tenant = 0;
    return function wrapped(this: unknown, callback: any) {
      const text = `set app.tenant = ${tenant++}`;
      connect.call(this, (error: Error, client: any, release: any) =>
        error ? callback(error) : client.query(text, () => callback(undefined, client, release)),
      );
    };
  }

  const ways: Record<string, (pg: any, options: object) => any> = {
    'on the instance': (pg, options) =>
      Object.assign(new pg.Pool(options), { connect: withTenants(pg.Pool.prototype.connect) }),
    'of a subclass'(pg, options) {
      class Tenants extends pg.Pool {}
      Tenants.prototype.connect = withTenants(pg.Pool.prototype.connect);
      return new Tenants(options);
    },
    'on the prototype'(pg, options) {
      const pool = new pg.Pool(options);
      const wrapped = withTenants(pool.connect);
      const spy = vi.spyOn(pg.Pool.prototype, 'connect').mockImplementation(wrapped);
      onTestFinished(() => spy.mockRestore());
      return pool;
    },
    'of a Proxy'(pg, options) {
      const connect = withTenants(pg.Pool.prototype.connect);
      const get = (pool: any, key: string) => (key === 'connect' ? connect : pool[key]);
      return new Proxy(new pg.Pool(options), { get });
    },
  };

  const tenantsOf = async (pool: any) => {
    const text = "select current_setting('app.tenant')::int tenant";
    const results = await Promise.all(range(40).map(() => pool.query(text)));
    return results.map(({ rows }) => rows[0].tenant);
  };

  for (const [name, create] of Object.entries(ways)) {
    same(name, async ({ pg }) => {
      const pool = create(pg, { ...target, max: 2 });
      onTestFinished(() => pool.end());
      expect(await tenantsOf(pool)).toEqual(range(40));
      const [error] = await calledBack((done) => pool.query('selec', done));
      return [error, pool.totalCount, pool.idleCount];
    });
  }

  test('that only returns a promise', async () => {
    const pool = driver.pool({ max: 2 });
    let tenant = 0;
    pool.connect = async () => {
      const text = `set app.tenant = ${tenant++}`;
      const client = await driver.pg.Pool.prototype.connect.call(pool);
      return client.query(text).then(() => client);
    };
    expect(await tenantsOf(pool)).toEqual(range(40));
    pool.connect = () => Promise.reject(new Error('no tenant'));
    await expect(pool.query('select 1')).rejects.toThrow('no tenant');
  });
});

describe("a pool's own class of client", () => {
  same('may take a callback in connect, and report an error to it', async ({ pg, pool }) => {
    let refusals = 1;
    class Late extends pg.Client {
      connect(callback: any) {
        setImmediate(() =>
          refusals-- > 0 ? callback(new Error('no token')) : super.connect(callback),
        );
      }
    }
    const db = pool({ Client: Late });
    return [await outcome(db.query('select 1')), db.totalCount, await db.query('select 2')];
  });

  same('may pass its arguments on from an async connect', async ({ pg, pool }) => {
    class Passing extends pg.Client {
      async connect(...args: unknown[]) {
        await undefined;
        return super.connect(...args);
      }
    }
    const refused = await outcome(pool({ Client: Passing, database: 'missing' }).connect());
    return [refused.code, await pool({ Client: Passing }).query('select 1')];
  });

  same('may be a bare mock', async ({ pool }) => {
    class Mock extends EventEmitter {
      connect = (callback: any) => process.nextTick(callback, new Error('bad news'));
    }
    return outcome(pool({ Client: Mock }).query('select 1'));
  });

  test('may only return a promise', async () => {
    class Named extends driver.pg.Client {
      async connect() {
        await super.connect();
        await this.query("set application_name = 'named'");
      }
    }
    const { rows } = await driver.pool({ Client: Named }).query('show application_name');
    expect(rows).toEqual([{ application_name: 'named' }]);
  });
});

/** Copies every object within, and keeps prototypes and functions, as lodash does. */
function deepCopy(value: any, copies = new Map()): any {
  if (typeof value !== 'object' || value === null) return value;
  if (copies.has(value)) return copies.get(value);
  const copy = Array.isArray(value) ? [] : Object.create(Object.getPrototypeOf(value));
  copies.set(value, copy);
  for (const key of Reflect.ownKeys(value)) copy[key] = deepCopy(value[key], copies);
  return copy;
}

describe.each<[string, (value: any) => any]>([
  ['a Proxy', (value) => new Proxy(value, {})],
  ['an heir', (value) => Object.create(value)],
  ['a copy', (value) => Object.assign(Object.create(Object.getPrototypeOf(value)), value)],
  ['a deep copy', deepCopy],
])('%s', (_name, wrap) => {
  test('of a pool and its parsers works', async () => {
    const types = new driver.pg.TypeOverrides();
    types.setTypeParser(20, BigInt);
    const pool = wrap(driver.pool({ types: wrap(types) }));
    const client = await pool.connect();
    expect((await pool.query('select 1::int8 big, 2 n')).rows).toEqual([{ big: 1n, n: 2 }]);
    expect([pool.totalCount, pool.idleCount]).toEqual([2, 1]);
    client.release();
    await pool.end();
  });

  test('of a client works', async () => {
    const client = wrap(driver.client());
    await client.connect();
    expect((await client.query('select 1 n')).rows).toEqual([{ n: 1 }]);
    expect(client.getTransactionStatus()).toBe('I');
    await client.end();
  });
});

same('cursors, queries and COPY work through a Proxy', async ({ pg, connect }) => {
  const proxied = (value: object): any => new Proxy(value, {});
  const client = proxied(await connect());
  const cursor = client.query(proxied(new pg.Cursor('select 1 n')));
  const seen = [await cursor.read(2), await cursor.close()];
  seen.push(await calledBack((done) => client.query(proxied(new pg.Query('select 2 n')), done)));
  const output = client.query(proxied(pg.copyTo('copy (select 3) to stdout')));
  await once(
    output.on('data', (chunk: Buffer) => seen.push(String(chunk))),
    'end',
  );
  return seen;
});

test.each(['pg', 'pqlane/pg'])('the exports of %s can be replaced', (name) => {
  const module = require(name);
  for (const key of Object.keys(module)) {
    const original = module[key];
    module[key] = 'mock';
    expect(require(name)[key]).toBe('mock');
    Object.defineProperty(module, key, { value: original });
  }
});
