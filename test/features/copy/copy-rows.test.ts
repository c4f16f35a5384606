import fc from 'fast-check';
import { ConversionError, sql, TimeoutError, t, toParam } from 'pqlane';
import { beforeAll, expect, test } from 'vitest';
import { failure, range, useDatabase } from '../../support/database';

const database = useDatabase();

beforeAll(() =>
  database.admin.script(
    `create type mood as enum ('calm', 'we\\ird'); create domain positive as int check (value > 0)`,
  ),
);

const strings = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 80 }).map((text) => text.replaceAll('\0', '')),
  fc.constantFrom('\\N', '\\.', '\t\r\n\\', ''),
);
const digits = (most: number) => fc.stringMatching(new RegExp(`^[0-9]{1,${most}}$`));
const decimals = fc
  .tuple(fc.constantFrom('', '-'), digits(14), fc.option(digits(14)))
  .map(([sign, whole, fraction]) => `${sign}${whole}${fraction === null ? '' : `.${fraction}`}`);
const dates = fc.date({ min: new Date('-004000-01-01'), noInvalidDate: true });
const days = fc.date({
  min: new Date('0001-01-01'),
  max: new Date('9999-01-01'),
  noInvalidDate: true,
});

test.each([
  ['bool', fc.boolean()],
  ['int2', fc.integer({ min: -32_768, max: 32_767 })],
  ['int4', fc.oneof(fc.integer(), fc.integer().map(String))],
  [
    'int8',
    fc.oneof(
      fc.maxSafeInteger().chain((n) => fc.constantFrom(n, `${n}`)),
      fc.constantFrom('-0', '007', '-999999999999999', '9007199254740993'),
      fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).chain((n) => fc.constantFrom(n, `${n}`)),
    ),
  ],
  [
    'float4',
    fc.oneof(
      fc.float(),
      fc.integer().map((n) => n / 1000 + 0.0001),
    ),
  ],
  ['float8', fc.double()],
  ['numeric', fc.oneof(decimals, fc.integer(), fc.bigInt())],
  ['numeric(18, 3)', decimals],
  ['text', fc.oneof(strings, fc.double(), fc.boolean(), dates)],
  ['char(400)', strings],
  ['uuid', fc.uuid().chain((id) => fc.constantFrom(id, id.toUpperCase()))],
  ['bytea', fc.uint8Array().chain((bytes) => fc.constantFrom(bytes, Buffer.from(bytes)))],
  ['json', fc.dictionary(strings, fc.array(strings))],
  ['jsonb', fc.oneof(fc.array(fc.oneof(strings, fc.integer())), strings.map(sql.json))],
  ['date', days.map((day) => day.toISOString().slice(0, 10))],
  ['timestamp', dates],
  ['timestamptz(1)', dates],
  ['mood', fc.constantFrom('calm', 'we\\ird')],
  ['positive', fc.integer({ min: 1 })],
])('%s is stored alike by binary COPY, text COPY and a parameter', async (type, arbitrary) => {
  const proxy = await database.proxy();
  proxy.record = true;
  const conn = await database.connect({
    ...proxy.options,
    settings: { TimeZone: 'Asia/Kathmandu' },
  });
  const name = await database.table(`id int, how text, v ${type}, only_text inet`);
  const values = [
    null,
    ...fc.sample(arbitrary as fc.Arbitrary<unknown>, { seed: 6, numRuns: 150 }),
  ];
  const rows = (how: string) => values.map((v, id) => ({ id, how, v, only_text: null }));
  const sentText = () => Buffer.concat([...proxy.links][0].sent).includes('from stdin\0');

  expect(await conn.copyRows(name, ['id', 'how', 'v'], rows('binary'))).toBe(values.length);
  expect(sentText()).toBe(false);
  await conn.copyRows(name, ['id', 'how', 'v', 'only_text'], rows('text'));
  expect(sentText()).toBe(true);
  await Promise.all(
    values.map((v, id) => conn.query(`insert into ${name} values ($1, 'parameter', $2)`, [id, v])),
  );

  const stored = (how: string) =>
    conn.column(`select v::text from ${name} where how = $1 order by id`, [how]);
  const expected = await stored('parameter');
  expect(await stored('binary')).toEqual(expected);
  expect(await stored('text')).toEqual(expected);
});

test('it takes arrays and objects from any iterable, under any names', async () => {
  const db = database.pool({ camelCase: true });
  await db.script(
    'create schema "a.b"; create table "a.b"."it""s" (user_id int, tags text[], span interval)',
  );
  class Id {
    [toParam]() {
      return 3;
    }
  }
  async function* rows() {
    yield [1, ['a"b', null], { months: 1, days: 2, microseconds: 3n }];
    yield { userId: t.int4.param(2), tags: new Set(['x']), span: '1 day', ignored: true };
    yield [new Id(), [], null];
  }
  expect(await db.copyRows(['a.b', 'it"s'], ['user_id', 'tags', 'span'], rows())).toBe(3);
  expect(await db.all('table "a.b"."it""s"')).toEqual([
    { userId: 1, tags: ['a"b', null], span: { months: 1, days: 2, microseconds: 3n } },
    { userId: 2, tags: ['x'], span: { months: 0, days: 1, microseconds: 0n } },
    { userId: 3, tags: [], span: null },
  ]);
  expect(await db.copyRows(['a.b', 'it"s'], ['userId'], [{ userId: 4 }])).toBe(1);
  expect(await db.copyRows(['a.b', 'it"s'], ['user_id'], new Set())).toBe(0);
});

const COLUMNS = ['id', 'at'];
const good = (count: number) => range(count).map((id) => [id, new Date(id)]);

async function setUp() {
  const conn = await database.connect();
  const name = await database.table('id int unique, at timestamptz');
  return { conn, name, count: () => conn.value(`select count(*)::int from ${name}`) };
}

test('a string that only the server can read is taken in any row', async () => {
  const { conn, name, count } = await setUp();
  const progress: any[] = [];
  const rows = [...good(20_000), [-1, 'epoch'], [-2, new Date(0)]];
  expect(
    await conn.copyRows(name, COLUMNS, rows, { onProgress: (each) => progress.push(each) }),
  ).toBe(20_002);
  expect(await count()).toBe(20_002);
  expect(await conn.value(`select at from ${name} where id = -1`)).toEqual(new Date(0));
  expect(progress.at(-1).rows).toBe(20_002);
});

test.each([
  [[1.5, null], 'id', /not an integer/],
  [[2 ** 31, null], 'id', /out of range/],
  [['abc', null], 'id', /not an integer/],
  [[-1, new Date(Number.NaN)], 'at', /invalid/],
  [[-1, 'a\0b'], 'at', /NUL/],
  [[-1, 'no such day'], 'at', /invalid input syntax/],
  [{ id: -1 }, 'at', /undefined/],
  [[-1], undefined, /array of 2/],
  [null, undefined, /expected an object/],
])(
  'the bad row %j is reported with its number and column, and nothing is stored',
  async (row, column, message) => {
    const { conn, name, count } = await setUp();
    const error = await failure(conn.copyRows(name, COLUMNS, [...good(10_000), row as object]));
    expect(error).toBeInstanceOf(ConversionError);
    expect([error.row, error.column]).toEqual([10_001, column]);
    expect(error.message).toMatch(message);
    expect(await count()).toBe(0);
    expect(conn.info.transactionStatus).toBe('idle');
  },
);

test("a constraint's error is the server's own, and counts lines from the first row", async () => {
  const { conn, name, count } = await setUp();
  const error = await failure(
    conn.copyRows(name, COLUMNS, [...good(10), [-1, 'epoch'], [5, null]]),
  );
  expect(error).toMatchObject({ code: '23505', where: `COPY ${name}, line 12` });
  expect((await failure(conn.copyRows(name, ['absent'], []))).code).toBe('42703');
  expect(await count()).toBe(0);
});

test('a failing source or a deadline stores nothing, and closes the source', async () => {
  const { conn, name, count } = await setUp();
  function* failing() {
    yield* [...good(20_000), [-1, 'epoch']];
    throw new Error('the source broke');
  }
  expect((await failure(conn.copyRows(name, COLUMNS, failing()))).message).toBe('the source broke');
  let closed = false;
  function* endless() {
    try {
      for (;;) yield [null, null];
    } finally {
      closed = true;
    }
  }
  expect(await failure(conn.copyRows(name, COLUMNS, endless(), { timeoutMs: 500 }))).toBeInstanceOf(
    TimeoutError,
  );
  expect([closed, await count()]).toEqual([true, 0]);
});

test('inside a transaction it is part of that transaction', async () => {
  const { conn, name, count } = await setUp();
  await using tx = await conn.begin();
  await tx.copyRows(name, COLUMNS, good(3));
  await failure(tx.transaction((inner) => inner.copyRows(name, COLUMNS, good(1))));
  expect(await tx.value(`select count(*)::int from ${name}`)).toBe(3);
  await tx.rollback();
  expect(await count()).toBe(0);
});
