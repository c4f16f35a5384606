import { ConversionError, sql, t, UsageError } from 'pqlane';
import { describe, expect, test } from 'vitest';
import { jsonFromNode } from '../support/child';
import { failure, useDatabase } from '../support/database';
import { cellOf, refusalOf, rowsOf } from './support';

const database = useDatabase();
const select = (expression: string) => sql.unsafe(`select ${expression} as v`);
const between = (lower: unknown, upper: unknown) => ({
  lower,
  upper,
  lowerInclusive: true,
  upperInclusive: false,
  empty: false,
});

test.each([
  [
    "'[0:1][-3:-2]={{1,NULL},{3,4}}'::int4[]",
    [
      [1, null],
      [3, 4],
    ],
  ],
  ["'[5:6]={a=b,NULL}'::text[]", ['a=b', null]],
  ["'{{{{{{1,2}}}}}}'::int8[]", [[[[[[1n, 2n]]]]]]],
  [
    "'{{{a},{b}},{{c},{d}},{{e},{f}}}'::name[]",
    [
      [['a'], ['b']],
      [['c'], ['d']],
      [['e'], ['f']],
    ],
  ],
  ["'{}'::date[]", []],
  ["'a'::char(3)", 'a  '],
  ['\'a\'::"char"', 'a'],
  ["B'0101'", '0101'],
  ["'pg_class'::regclass", 'pg_class'],
  ["'1 2'::int2vector", '1 2'],
  ["row(1, 'a b')", '(1,"a b")'],
  ['pg_sleep(0)', ''],
  ["'null'::jsonb", null],
  ['\'"12345678901234567890 1e999 "\'::json', '12345678901234567890 1e999 '],
  ["'[1e300, 0.1234567890123456789, 0e999]'::json", [1e300, 0.12345678901234568, 0]],
  ["'-NaN'::float8", Number.NaN],
  ["'infinity'::float8 - 'infinity'::float8", Number.NaN],
  ["'1999-12-31 23:59:59.999999+00'::timestamptz", new Date('1999-12-31T23:59:59.999Z')],
  ["'1969-12-31 23:59:59.000999'::timestamp", new Date('1969-12-31T23:59:59.000Z')],
  ["'[2024-01-01,infinity)'::daterange", between('2024-01-01', 'infinity')],
  ["'[-infinity,2024-01-01)'::tsrange", between(-Infinity, new Date('2024-01-01'))],
  ["'{[1.50,2), [3,4)}'::nummultirange", [between('1.50', '2'), between('3', '4')]],
])('reads %s', async (expression, value) => {
  expect(await cellOf(database.admin, select(expression))).toEqual(value);
});

test.each([
  [{}, "'290000-01-01'::timestamptz", /\(timestamptz\): .*outside the range of Date/],
  [{ date: 'date' }, "'300000-01-01'::date", /outside the range of Date/],
  [{ int8: 'number' }, '9007199254740992', /\(int8\): .*beyond 2\^53/],
  [{ int8: 'number' }, 'array[-9007199254740993]', /\(int8\[\]\): .*beyond 2\^53/],
  [{ numeric: 'number' }, '9007199254740993.5', /too large or too small/],
  [{ numeric: 'number' }, '1e400', /too large or too small/],
  [{ numeric: 'number' }, '1e-400', /too large or too small/],
  [{}, '\'{"id": 9007199254740993}\'::jsonb', /JSON has a number/],
  [{}, "'[0,-9007199254740993]'::json", /JSON has a number/],
  [{}, "'[1e400]'::json", /JSON has a number/],
  [{}, "'1e-400'::json", /JSON has a number/],
  [{}, "'1e-400'::jsonb", /JSON has a number/],
  [{}, 'to_jsonb(1e400 + 0.5)', /JSON has a number/],
] as const)('with %j, refuses %s', async (types, expression, message) => {
  const error = await refusalOf(await database.connect({ types }), select(expression));
  expect(error.message).toMatch(message);
  expect(error.column).toBe('v');
});

test('json as a string keeps every digit', async () => {
  const conn = await database.connect({ types: { json: 'string' } });
  const query = sql`select '[ 9007199254740993 ]'::json as a, '[ 1.10 ]'::jsonb as b, ${{ c: 1 }}::jsonb as c`;
  expect(await rowsOf(conn, query)).toEqual([
    { a: '[ 9007199254740993 ]', b: '[1.10]', c: '{"c": 1}' },
  ]);
});

test('a timestamp read as a string finds its row again', async () => {
  const conn = await database.connect({ types: { timestamp: 'string' } });
  const moment = sql`'2024-02-29 12:00:00.123456+05'::timestamptz`;
  const text = await cellOf(conn, sql`select ${moment}`);
  expect(text).toBe('2024-02-29T07:00:00.123456Z');
  expect(await conn.value(sql`select ${moment} = ${text}`)).toBe(true);
});

test('the extreme intervals are infinite only on servers that have infinite ones', async () => {
  const conn = await database.connect();
  const largest = { months: 2 ** 31 - 1, days: 2 ** 31 - 1, microseconds: 2n ** 63n - 1n };
  const smallest = { months: -(2 ** 31), days: -(2 ** 31), microseconds: -(2n ** 63n) };
  const { serverVersion } = conn.info;
  // PostgreSQL 14 can neither read nor print so many hours.
  if (serverVersion < 150_000) {
    await expect(conn.value('select $1::interval', [largest])).rejects.toMatchObject({
      code: '22015',
    });
    return;
  }
  for (const value of serverVersion < 170_000 ? [largest, smallest] : [Infinity, -Infinity]) {
    expect(await cellOf(conn, sql`select ${value}::interval`)).toEqual(value);
  }
});

describe('a setting that changes on an open connection', () => {
  const query = sql`select '2024-02-03 04:05:06.7+00'::timestamptz as at, '2024-02-03'::date as day,
    '-1 year 2 days -00:00:00.5'::interval as span, '\\x005c27ff'::bytea as data, 0.1::float8 + 0.2::float8 as sum, chr(233) as letter`;

  test.each([
    "set timezone = 'Asia/Tehran'",
    "set intervalstyle = 'postgres_verbose'",
    "set intervalstyle = 'sql_standard'",
    "set bytea_output = 'escape'",
    'set extra_float_digits = 0',
    'reset all',
    sql`select set_config(${'extra_float_digits'}, ${'-5'}, false)`,
  ])('leaves results right: %s', async (change) => {
    const conn = await database.connect({ settings: { DateStyle: 'German' } });
    const before = await rowsOf(conn, query);
    await conn.query(change as string);
    expect(await rowsOf(conn, query)).toEqual(before);
  });

  test.each(['SQL, DMY', 'Postgres, MDY', 'German'])('DateStyle %s is explained', async (style) => {
    const conn = await database.connect();
    const before = await rowsOf(conn, query);
    await conn.query(`set datestyle = '${style}'`);
    expect(await conn.all(query)).toEqual(before);
    for (const expression of ['now()', 'current_date', 'array[localtimestamp]']) {
      const error = await failure(conn.value(select(expression)));
      expect(error).toBeInstanceOf(ConversionError);
      expect(error.message).toMatch(/DateStyle/);
    }
  });

  test('client_encoding is explained and set back', async () => {
    const conn = await database.connect();
    const before = await rowsOf(conn, query);
    const error = await failure(conn.query("set client_encoding = 'LATIN1'"));
    expect(error).toBeInstanceOf(UsageError);
    expect(error.message).toMatch(/client_encoding/);
    expect(await rowsOf(conn, query)).toEqual(before);
  });
});

describe('rows', () => {
  test('column names are data', async () => {
    const names = [
      '__proto__',
      'constructor',
      '"}); throw 1; //',
      '\\',
      '\u2028',
      '0',
      'then',
      'a b',
    ];
    const columns = names.map((name, index) => sql`${index}::int4 as ${sql.identifier(name)}`);
    const [row] = await rowsOf(database.admin, sql`select ${sql.join(columns)}`);
    expect(Object.getPrototypeOf(row)).toBe(Object.prototype);
    expect(names.map((name) => Object.getOwnPropertyDescriptor(row, name)?.value)).toEqual([
      ...names.keys(),
    ]);
  });

  test('camelCase keeps outer underscores, and leaves JSON alone', async () => {
    const conn = await database.connect({ camelCase: true });
    const query = sql`select 1 as created_at, 2 as _private_id_, '{"a_b": 1}'::json as a__b_2`;
    expect(await rowsOf(conn, query)).toEqual([{ createdAt: 1, _privateId_: 2, aB2: { a_b: 1 } }]);
  });

  test('may have no columns, or as many as the server allows', async () => {
    expect(await rowsOf(database.admin, sql`select from generate_series(1, 2)`)).toEqual([{}, {}]);
    const numbers = Array.from({ length: 1664 }, (_, index) => index);
    const query = sql.unsafe(`select ${numbers}`).as(t.tuple(...numbers.map(() => t.int4)));
    expect(await rowsOf(database.admin, query)).toEqual([numbers]);
  });

  test('are the same where generated code is forbidden', async () => {
    const source = `
      import { connect, sql, t } from 'pqlane';
      const conn = await connect(url);
      const plain = sql\`select 1 as "__proto__", null::int4 as b, null::int4 as c, array['é'] as d\`;
      const Nested = t.tuple(t.int4.map((n) => -n), t.tuple(t.int4, t.int4).nullable(), t.array(t.text));
      const seen = [];
      for (const query of [plain, plain, plain.as(Nested), plain.as(t.object({ c: t.int4 }))]) {
        seen.push(await conn.one(query).catch((error) => error.message));
      }
      console.log(JSON.stringify(seen));
      await conn.close();`;
    const row = JSON.parse('{ "__proto__": 1, "b": null, "c": null, "d": ["é"] }');
    const flags = ['--disallow-code-generation-from-strings'];
    expect(await jsonFromNode(source, { url: database.url, flags })).toEqual([
      row,
      row,
      [-1, null, ['é']],
      expect.stringMatching(/^column "c" \(int4\): .*NULL/),
    ]);
  });
});

describe('columns()', () => {
  test.each([true, false])('fills typed arrays, with prepare: %s', async (prepare) => {
    const conn = await database.connect({ prepare, camelCase: true });
    const query = sql`select n::int2 as small_int, n as int, (n * 2000000000::int8)::oid as oid, -n::int8 as big,
      n / 10::float4 as tenth, (n / 10.0)::float4 as float, n > 1 as flag, n::text as text
      from unnest(array[1, null, 2]) as n`;
    const nulls = Uint8Array.of(0, 1, 0);
    for (const _ of ['first', 'later']) {
      expect(await conn.columns(query)).toStrictEqual({
        rowCount: 3,
        columns: {
          smallInt: { values: Int16Array.of(1, 0, 2), nulls },
          int: { values: Int32Array.of(1, 0, 2), nulls },
          oid: { values: Uint32Array.of(2e9, 0, 4e9), nulls },
          big: { values: BigInt64Array.of(-1n, 0n, -2n), nulls },
          tenth: { values: Float64Array.of(0.1, 0, 0.2), nulls },
          float: { values: Float64Array.of(0.1, 0, 0.2), nulls },
          flag: { values: [false, null, true], nulls },
          text: { values: ['1', null, '2'], nulls },
        },
      });
    }
  });

  test('joins a result of many packets', async () => {
    const conn = await database.connect({ types: { int8: 'number', numeric: 'number' } });
    const { rowCount, columns } = await conn.columns(
      'select nullif(n, 77777)::int8 as a, n / 2.0 as b, n::text as c from generate_series(0, 99999) n',
    );
    expect(rowCount).toBe(100_000);
    expect(columns.a.values).toBeInstanceOf(Float64Array);
    expect([columns.a.nulls.indexOf(1), columns.a.nulls.lastIndexOf(1)]).toEqual([77_777, 77_777]);
    const wrong = [...columns.c.values].findIndex(
      (text, n) =>
        text !== `${n}` ||
        columns.b.values[n] !== n / 2 ||
        columns.a.values[n] !== (n === 77_777 ? 0 : n),
    );
    expect([wrong, columns.c.values.length]).toEqual([-1, rowCount]);
  });

  test('keeps the columns of an empty result, and names one that it cannot read', async () => {
    const conn = await database.connect({ types: { int8: 'number' } });
    expect(await conn.columns('select 1 as n where false')).toStrictEqual({
      rowCount: 0,
      columns: { n: { values: new Int32Array(), nulls: new Uint8Array() } },
    });
    await expect(conn.columns('select 1 as a, 9007199254740993 as b')).rejects.toMatchObject({
      name: 'ConversionError',
      column: 'b',
    });
  });
});

test.runIf(process.env.PQLANE_TEST_HUGE)('parameters of 1 GiB are refused', async () => {
  const conn = await database.connect();
  const values = new Array(8).fill('x'.repeat(2 ** 27));
  const error = await failure(conn.value('select array[$1, $2, $3, $4, $5, $6, $7, $8]', values));
  expect(error.message).toMatch(/parameter \$8: .*less than 1 GiB/);
  expect(await conn.value('select 1')).toBe(1);
});

// The server needs some seconds and over a gigabyte to make the value.
test.runIf(process.env.PQLANE_TEST_HUGE)(
  'a value too large for a string is refused',
  async () => {
    const conn = await database.connect({ maxResultBytes: Infinity });
    const error = await failure(conn.value("select repeat(repeat('x', 1024), 524288) as v"));
    expect(error).toBeInstanceOf(ConversionError);
    expect(error.message).toMatch(
      /column "v" \(text\): the value is too large for a JavaScript string/,
    );
    expect(await conn.value('select 1')).toBe(1);
  },
  120_000,
);
