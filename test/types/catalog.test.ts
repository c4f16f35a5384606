import { ConversionError, sql, t } from 'pqlane';
import { beforeAll, describe, expect, test } from 'vitest';
import { CATALOG_QUERY } from '../../lib/types/catalog';
import { failure, modes, range, useDatabase } from '../support/database';
import { cellOf, rowsOf } from './support';

const database = useDatabase();
beforeAll(() =>
  database.admin.script(`
    create extension hstore;
    create type mood as enum ('sad', 'glad');
    create type pair as (first_id int4, moods mood[]);
    create domain good_pair as pair check ((value).first_id > 0);
    create domain ints as int4[];
    create domain boxed as box;
    create type nothing as ();
    create type moodrange as range (subtype = mood, multirange_type_name = moodranges);
    create table item (gone int4, id int4, doc jsonb);
    alter table item drop column gone;
    create schema other;
    create type other.int4 as (n int2);
    create type other.hstore as enum ('x')`),
);

let types = 0;
/** Creates a composite type from another client, and gives its name. */
async function composite(fields = 'a int4') {
  await database.admin.query(`create type c${++types} as (${fields})`);
  return `c${types}`;
}

test.each<[string, unknown]>([
  ['good_pair', { first_id: 1, moods: ['sad', null] }],
  ['good_pair[]', [[{ first_id: 1, moods: [] }], [null]]],
  ['ints[]', [[1, 2], [], null, [[3]]]],
  ['boxed[]', range(2).map((x) => ({ upperRight: { x, y: 1 }, lowerLeft: { x: 0, y: 0 } }))],
  ['nothing', {}],
  [
    'moodranges',
    [{ lower: 'sad', upper: null, lowerInclusive: true, upperInclusive: false, empty: false }],
  ],
  ['item', { id: null, doc: { a: ['"'] } }],
  ['hstore[]', [{ 'a"': '\\' }, {}]],
  ['other.int4', { n: 1 }],
  ['other.hstore', 'x'],
  ['information_schema.cardinal_number[]', [1]],
])('%s is found on first sight', async (type, value) => {
  const conn = await database.connect();
  expect(await cellOf(conn, sql`select ${value}::${sql.unsafe(type)}`)).toEqual(value);
});

test("camelCase applies to a composite's fields, both ways", async () => {
  const conn = await database.connect({ camelCase: true });
  const pair = { firstId: 1, moods: null };
  expect(await cellOf(conn, sql`select ${pair}::pair`)).toEqual(pair);
});

test('the look-up does not depend on search_path or the types option', async () => {
  const conn = await database.connect({
    settings: { search_path: 'other, pg_catalog' },
    types: { json: 'string' },
  });
  expect(await conn.value("select '(1,{sad})'::public.pair")).toEqual({
    first_id: 1,
    moods: ['sad'],
  });
});

describe.each(modes)('$name', ({ options }) => {
  test('a look-up in the middle of a pipeline reorders nothing', async () => {
    const conn = await database.connect(options);
    await conn.query('create temporary sequence turn');
    const extras = [
      sql`1`,
      sql`'{sad}'::mood[]`,
      sql`2`,
      sql`${{ a: 'b' }}::hstore`,
      sql`'(1,)'::pair`,
      sql`3`,
    ];
    const settled: number[] = [];
    const rows = await Promise.all(
      extras.map(async (extra, index) => {
        const row = await conn.one(sql`select nextval('turn')::int4 as turn, ${extra} as extra`);
        settled.push(index);
        return row;
      }),
    );
    const expected = [1, ['sad'], 2, { a: 'b' }, { first_id: 1, moods: null }, 3];
    expect(rows).toEqual(expected.map((extra, index) => ({ turn: index + 1, extra })));
    expect(settled).toEqual(range(6));
  });

  test('a type that is not committed yet is found', async () => {
    const conn = await database.connect(options);
    await using tx = await conn.begin();
    const [, value] = await Promise.all([
      tx.query('create type fresh as (a int4[])'),
      tx.value('select $1::fresh[]', [[{ a: [1] }]]),
    ]);
    expect(value).toEqual([{ a: [1] }]);
  });

  test('rows arrive although a later statement fails the transaction', async () => {
    const conn = await database.connect(options);
    await using tx = await conn.begin();
    const [rows, error] = await Promise.all([
      tx.value("select '{glad}'::mood[]"),
      failure(tx.query('select 1 / 0')),
    ]);
    expect([rows, error.code]).toEqual([['glad'], '22012']);
  });

  test('types are found in batches, scripts, streams, cursors and columns', async () => {
    const query = sql`select '(1,{sad})'::pair as v`;
    const rows = [{ v: { first_id: 1, moods: ['sad'] } }];
    const fresh = () => database.connect(options);
    const batch = await (await fresh()).batch([query, sql`select ${['glad']}::mood[] as v`]);
    expect(batch.map((result) => result.rows)).toEqual([rows, [{ v: ['glad'] }]]);
    const script = await (await fresh()).script(`${query.text}; select ''::hstore as v`);
    expect(script.map((result) => result.rows)).toEqual([rows, [{ v: {} }]]);
    const streamed = [];
    for await (const row of (await fresh()).stream(query)) streamed.push(row);
    expect(streamed).toEqual(rows);
    expect(await (await fresh()).cursor(query).read(5)).toEqual(rows);
    expect((await (await fresh()).columns(query)).columns.v.values).toEqual([rows[0].v]);
  });

  test('a long first result waits whole for its type', async () => {
    const conn = await database.connect(options);
    const values = await conn.column<any>(
      'select row(n, null)::pair from generate_series(0, 19999) n',
    );
    expect(values.map((pair) => pair.first_id).join()).toBe(range(20_000).join());
  });
});

describe('after ALTER TYPE', () => {
  test('by the same client, every session has the new fields', async () => {
    const name = await composite();
    const pool = database.pool({ max: 2 });
    await using reader = await pool.acquire();
    const query = sql.unsafe(`select row(1)::${name}`);
    expect(await cellOf(reader, query)).toEqual({ a: 1 });
    await pool.query(`alter type ${name} rename attribute a to b`);
    expect(await cellOf(reader, query)).toEqual({ b: 1 });
  });

  test('earlier in the same script or batch, the new fields are read', async () => {
    const name = await composite();
    const conn = await database.connect();
    const query = `select row(1)::${name} as v`;
    await conn.query(query);
    const script = await conn.script(`alter type ${name} rename attribute a to b; ${query}`);
    expect(script[1].rows).toEqual([{ v: { b: 1 } }]);
    const batch = await conn.batch([`alter type ${name} rename attribute b to c`, query]);
    expect(batch[1].rows).toEqual([{ v: { c: 1 } }]);
  });

  test('that is rolled back, the old fields return', async () => {
    const name = await composite();
    const conn = await database.connect();
    const tx = await conn.begin();
    await tx.query(`alter type ${name} rename attribute a to b`);
    expect(await tx.value(`select row(1)::${name}`)).toEqual({ b: 1 });
    await tx.rollback();
    expect(await conn.value(`select row(1)::${name}`)).toEqual({ a: 1 });
  });

  test('by another client, a new field is read at once', async () => {
    const name = await composite();
    const table = await database.table(`id int4, v ${name}`);
    await database.admin.query(`insert into ${table} values (1, null), (2, row(1))`);
    const [plain, typed] = [await database.connect(), await database.connect()];
    const query = sql.unsafe(`select v from ${table} order by id`);
    for (const conn of [plain, typed]) await rowsOf(conn, query);
    await database.admin.query(`alter type ${name} add attribute b text`);
    const both = await Promise.all([plain.column(query), plain.column(query)]);
    expect(both).toEqual(range(2).map(() => [null, { a: 1, b: null }]));
    const Row = t.object({ v: t.object({ b: t.text.nullable() }).nullable() });
    expect(await typed.all(query.as(Row))).toEqual([{ v: null }, { v: { b: null } }]);
  });

  test('by another client, a parameter has the new fields', async () => {
    const name = await composite();
    const conn = await database.connect();
    const echo = (value: object) => conn.value(`select $1::${name}::text`, [value]);
    expect(await echo({ a: 1 })).toBe('(1)');
    await database.admin.query(`alter type ${name} add attribute b text`);
    expect(await echo({ a: 1, b: 'x' })).toBe('(1,x)');
    await database.admin.query(`alter type ${name} add attribute c text`);
    expect((await failure(echo({ a: 1, b: 'x' }))).message).toMatch(/"c" is missing/);
  });

  test('a new label of an enum is read', async () => {
    await database.admin.query("create type size as enum ('s')");
    const conn = await database.connect();
    const query = sql`select enum_range(null::size)`;
    expect(await cellOf(conn, query)).toEqual(['s']);
    await database.admin.query("alter type size add value 'm'");
    expect(await conn.value(query)).toEqual(['s', 'm']);
  });
});

test('a type that is gone before it can be looked up is explained', async () => {
  const conn = await database.connect();
  const error = await failure(
    conn.script('create type brief as (a int4); select row(1)::brief as v; drop type brief'),
  );
  expect(error).toBeInstanceOf(ConversionError);
  expect(error.message).toMatch(/column "v": its type was dropped/);
  expect(await conn.value('select 1')).toBe(1);
});

test('the look-up for a wide result is too cheap for the server to compile', async () => {
  const oids = await database.admin.column('select oid from pg_type limit 200');
  const plan = `explain (format json) ${CATALOG_QUERY}`;
  const [{ Plan }] = await database.admin.value<any>(plan, [oids, ['a', 'b', 'c']]);
  const defaultJitAboveCost = 100_000;
  expect(Plan['Total Cost']).toBeLessThan(defaultJitAboveCost / 2);
});

test('a warm statement asks the catalogue nothing', async () => {
  const proxy = await database.proxy();
  const conn = await database.connect(proxy.options);
  const query = sql`select ${{ first_id: 1, moods: ['sad'] }}::pair, ${t.hstore.param({})}`;
  await conn.all(query);
  expect(await proxy.countRoundTrips(() => conn.all(query))).toBe(1);
});
