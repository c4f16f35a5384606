// What is cached must follow a session's settings, and the driver must leave those as they were.
import pg from 'pqlane/pg';
import { connectSync } from 'pqlane/sync';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { closing, failure, range, useDatabase } from '../../support/database';

const database = useDatabase();
const { admin } = database;
const role = `${database.name}_b`;

beforeAll(async () => {
  for (const [schema, type] of [
    ['a', 'int'],
    [role, 'text'],
  ]) {
    await admin.script(`create schema ${schema}; create type ${schema}.state as enum ('open');
      create table ${schema}.orders as select '1'::${type} as id, 'open'::${schema}.state as state`);
  }
  await admin.script(`create role ${role} superuser;
    create function tenant() returns text immutable language plpgsql
      as $$ begin return current_setting('app.tenant'); end $$;
    create function enter(name text, value text) returns text language sql
      as $$ select set_config(name, value, false) $$`);
});
afterAll(() => admin.query(`drop role ${role}`));

const clients = {
  connection: (options?) => database.connect(options),
  'blocking connection': async (options?) => closing(connectSync(database.url, options)),
  async 'pg client'() {
    const client = await new pg.Client(database.url).connect();
    onTestFinished(() => client.end());
    return client;
  },
};

describe.each(Object.keys(clients))('on a %s', (kind) => {
  const first = async (db, text: string, values: unknown[] = []) =>
    Object.values((await db.query(text, values)).rows[0])[0];

  describe.each([
    ['search_path', 'a', role, 'select id from orders where state = $1', ['open'], 1, '1'],
    ['role', 'none', role, 'select id from orders where state = $1', ['open'], 1, '1'],
    [
      'TimeZone',
      'UTC',
      'Asia/Tokyo',
      "select extract(epoch from '1970-01-02'::timestamptz)::int",
      [],
      86400,
      54000,
    ],
    ['DateStyle', 'MDY', 'DMY', "select '01/02/2000'::date::text", [], '2000-01-02', '2000-02-01'],
    ['app.tenant', 'a', 'b', 'select tenant()', [], 'a', 'b'],
  ])('%s', (name, usual, other, text, values, before, after) => {
    test('is followed however it changes, and however that ends', async () => {
      const db = await clients[kind]();
      await db.query('set search_path = "$user", a, public');
      await db.query(`set ${name} = '${usual}'`);
      if (name === 'search_path') await db.query('set search_path = a');
      const run = async (steps: (string | [string, unknown[]])[], expected) => {
        for (const step of steps) await db.query(...[step].flat());
        for (const _ of range(3)) expect(await first(db, text, values), `${steps}`).toBe(expected);
      };
      const setConfig = (value, local): [string, unknown[]] => [
        'select set_config($1, $2, $3)',
        [name, value, local],
      ];
      for (const _ of range(2)) {
        await run([], before);
        await run(['begin', `set local ${name} = '${other}'`], after);
        await run(['commit', 'begin'], before);
        await run(['savepoint s', setConfig(other, true)], after);
        await run(['rollback to s'], before);
        await run([setConfig(other, false)], after);
        await run(['rollback', 'begin'], before);
        await run([`set session ${name} to '${other}'`, 'commit', 'begin'], after);
        await run(
          [`select set_config('${name}', v, false) from (values ('${usual}')) t(v)`],
          before,
        );
        await run(['commit', `do $$ begin set ${name} = '${other}'; end $$`, 'begin'], after);
        await run(['commit', setConfig(usual, false)], before);
      }
    });
  });

  test('a change inside a function is followed too', async () => {
    const db = await clients[kind]();
    const moment = "select extract(epoch from '1970-01-02'::timestamptz)::int";
    for (const [zone, schema, seconds] of [
      ['UTC', 'a', 86400],
      ['Asia/Tokyo', role, 54000],
    ]) {
      await db.query('select public.enter($1, $2)', ['TimeZone', zone]);
      for (const _ of range(3)) expect(await first(db, moment)).toBe(seconds);
      await db.query('select public.enter($1, $2)', ['search_path', schema]);
      await db.query('begin');
      const state = 'select state from orders where state = $1';
      for (const _ of range(3)) expect(await first(db, state, ['open'])).toBe('open');
      await db.query('commit');
    }
    for (const [schema, id] of [
      ['a', 1],
      [role, '1'],
      ['a', 1],
    ]) {
      await db.query('select public.enter($1, $2)', ['app.tenant', schema]);
      for (const _ of range(3))
        expect(await first(db, 'select public.tenant() from a.orders')).toBe(schema);
      await db.query('begin');
      await db.query('select public.enter($1, $2)', ['search_path', schema]);
      for (const _ of range(3)) {
        expect(await first(db, 'select id from orders')).toBe(id);
        expect(await first(db, 'select id from orders where id = any($1)', [['1']])).toBe(id);
      }
      await db.query('commit');
    }
  });

  test("the driver's own commands leave no trace", async () => {
    const db = await clients[kind]();
    const style = await first(db, 'show datestyle');
    await db.query('begin');
    await db.query('reset role');
    await db.query('reset all');
    await db.query('set transaction isolation level serializable');
    await db.query("set local datestyle = 'ISO, DMY'");
    await db.query('select set_config($1, $2, true)', ['app.x', 'y']);
    await db.query('set local extra_float_digits = -5');
    expect(await first(db, 'select 0.1::float8 + 0.2')).toBe(0.1 + 0.2);
    await db.query('commit');
    expect(await first(db, 'show datestyle')).toBe(style);
  });
});

test('a SET that fails changes nothing that is cached', async () => {
  const conn = await database.connect();
  for (const tenant of ['a', 'b']) {
    await conn.query(`set app.tenant = '${tenant}'`);
    await failure(
      conn.query("select set_config('app.tenant', 'c', false), set_config('role', '?', false)"),
    );
    for (const _ of range(2)) expect(await conn.value('select tenant()')).toBe(tenant);
  }
});

test("each tenant's statements stay prepared while the tenants take turns", async () => {
  const conn = await database.connect();
  for (const n of range(6)) {
    await conn.transaction(async (tx) => {
      await tx.query("select set_config('app.tenant', $1, true)", [`t${n % 2}`]);
      expect(await tx.value('select tenant()')).toBe(`t${n % 2}`);
    });
  }
  const kept =
    "select count(*)::int from pg_prepared_statements where statement = 'select tenant()'";
  expect(await conn.value(kept)).toBe(2);
});

test('pqlane/pg drops its own statements at any SET, and after any function of a user', async () => {
  const client = await clients['pg client']();
  await admin.query('create view current_tenant as select tenant()');
  for (const [tenant, change] of [
    ['a', "set app.tenant = 'a'"],
    ['b', "select enter('app.tenant', 'b')"],
    ['b', 'set statement_timeout = 0'],
  ]) {
    await client.query(change);
    const left = await client.query(`select from pg_prepared_statements -- ${change}`);
    expect(left.rowCount).toBe(0);
    for (const _ of range(3)) {
      expect((await client.query('table current_tenant')).rows).toEqual([{ tenant }]);
    }
  }
});

test("a query's longer deadline leaves the user's statement_timeout as it was", async () => {
  const conn = await database.connect({ timeoutMs: 10_000 });
  const during = (on) => on.value('show statement_timeout', [], { timeoutMs: 20_000 });
  await conn.query("set statement_timeout = '7s'");
  await conn.transaction(async (tx) => {
    await tx.query("set local statement_timeout = '8s'");
    expect([await during(tx), await tx.value('show statement_timeout')]).toEqual(['0', '8s']);
  });
  expect([await during(conn), await conn.value('show statement_timeout')]).toEqual(['0', '7s']);
});

test('types are looked up under any DateStyle', async () => {
  for (const db of [await clients.connection(), await clients['blocking connection']()] as any[]) {
    await db.query("set datestyle = 'German'");
    for (const schema of ['a', role])
      expect(await db.value(`select state from ${schema}.orders`)).toBe('open');
  }
});
