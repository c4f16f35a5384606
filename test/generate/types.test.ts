import { t } from 'pqlane';
import { Temporal } from 'temporal-polyfill';
import { beforeAll, expect, test, vi } from 'vitest';
import { failure, useDatabase } from '../support/database';
import { CASES, SCHEMA } from './cases';
import { errorsOf, generated, propertiesOf } from './support';

const database = useDatabase();
const db = database.admin;
beforeAll(() => db.script(SCHEMA));

const queriesOf = (cases: typeof CASES) =>
  cases
    .map(
      ([type], index) =>
        `-- name: q${index}\nselect v as value, v::text as text from (select :v::${type} v) s;\n`,
    )
    .join('');

/** Each value must read as the client reads it without traits, and be written back unchanged. */
async function expectRoundTrips(client: typeof db, cases: typeof CASES) {
  const { code, load } = await generated(client, queriesOf(cases));
  const module = await load();
  for (const [index, [type, literal]] of cases.entries()) {
    const plain = await client.one<any>(
      `select v as value, v::text as text from (select $1::text::${type} v) s`,
      [literal],
    );
    // The second run is in binary.
    for (const _ of [1, 2])
      expect(await client.one(module[`q${index}`]({ v: plain.value })), type).toEqual(plain);
  }
  return cases.map((_, index) => propertiesOf(code, `Q${index}Row`).value);
}

test('every type that the driver converts has its TypeScript type, in both directions', async () => {
  expect(await expectRoundTrips(db, CASES)).toEqual(CASES.map(([, , written]) => written));
});

test.each([
  [
    { int8: 'number', numeric: 'number' },
    { int8: 'number', numeric: 'number', int8range: 'Range<number>' },
  ],
  [
    { int8: 'string', json: 'string' },
    { 'int8[]': 'string[]', json: 'string', jsonb: 'string' },
  ],
  [
    { timestamp: 'string', date: 'date', interval: 'string' },
    { timestamp: 'string', timestamptz: 'string', date: 'Date', interval: 'string' },
  ],
  [{ timestamp: 'temporal' }, { timestamp: 'TemporalDateTime', timestamptz: 'TemporalInstant' }],
] as const)("it follows the client's types: %o", async (types, expected) => {
  vi.stubGlobal('Temporal', Temporal);
  const cases = Object.keys(expected).map((type) =>
    CASES.find(([name]) => name === type),
  ) as typeof CASES;
  expect(await expectRoundTrips(database.pool({ types }), cases)).toEqual(Object.values(expected));
  vi.unstubAllGlobals();
});

test("options override the client's, and temporal needs no Temporal to generate", async () => {
  const client = database.pool({ types: { int8: 'string' }, camelCase: true });
  const text = '-- name: q\nselect 1::int8 as big_one, now() as at';
  const { code } = await generated(client, text, {
    types: { timestamp: 'temporal' },
    camelCase: false,
  });
  expect(propertiesOf(code, 'QRow')).toEqual({ big_one: 'bigint', at: 'TemporalInstant' });
});

test("a type in the client's custom list is left to the client", async () => {
  const address = t.custom({
    name: 'inet',
    decode: (text) => text.split('.'),
    encode: (parts) => parts.join('.'),
  });
  const client = database.pool({ types: { custom: [address] } });
  const { code, load } = await generated(
    client,
    '-- name: q\nselect :v::inet as v, :v::inet::text as s',
  );
  expect(propertiesOf(code, 'QRow')).toEqual({ v: 'unknown', s: 'string | null' });
  const v = ['10', '0', '0', '1'];
  expect(await client.one((await load()).q({ v }))).toEqual({ v, s: '10.0.0.1/32' });
});

test('camelCase renames columns and fields, but not parameters', async () => {
  const client = database.pool({ camelCase: true });
  const text = `-- name: q\nselect :the_id::int as user_id, null::int as "next_id?", :p::place as home_place`;
  const { load } = await generated(client, text);
  const p = { zipCode: '1', moods: null };
  expect(await client.one((await load()).q({ the_id: 1, p }))).toEqual({
    userId: 1,
    nextId: null,
    homePlace: p,
  });
  expect(await errorsOf(client, '-- name: q\nselect 1 as a_b, 2 as "aB"')).toEqual([
    '2: two columns are named "aB"; give one another name with AS',
  ]);
});

test('a parameter keeps the meaning that its place gives it', async () => {
  const text = `-- name: q
    select 'Ann'::citext = :name as folded, 'a'::char(3) = :code as padded,
      array[1]::positive[] = :list as listed from generate_series(1, 3) limit :size offset :skip`;
  const { code, load } = await generated(db, text);
  expect(propertiesOf(code, 'QParams')).toMatchObject({ size: 'number', skip: 'number' });
  const query = (await load()).q({ name: 'ANN', code: 'a ', list: [1], size: 5, skip: 2 });
  expect(await db.all(query)).toEqual([{ folded: true, padded: true, listed: true }]);
});

test('aliases and annotations override, and are checked when the query runs', async () => {
  const table = await database.table('a int, b int not null, tags text[], grid int[][]');
  const { code, load } = await generated(
    db,
    `-- name: add
     -- @nullable $1, $3[]
     insert into ${table} values ($1, $2, $3, '{{1}}');
     -- name: read
     -- @notnull tags, tags[]
     select a as "b!", b "a?", tags, grid from ${table} order by b`,
  );
  expect(code).toContain('export type AddParams = [number | null, number, (string | null)[]];');
  expect(propertiesOf(code, 'ReadRow')).toEqual({
    b: 'number',
    a: 'number | null',
    tags: 'string[]',
    grid: '(number | null)[][] | null',
  });
  const { add, read } = await load();
  expect(() => add([1, null, []])).toThrow('parameter $2');
  expect((await db.query(add([2, 1, ['x']]))).rowCount).toBe(1);
  await db.query(add([1, 2, []]));
  expect((await db.all<any>(read())).map(({ a, b }) => [a, b])).toEqual([
    [1, 2],
    [2, 1],
  ]);
  await db.query(add([null, 3, []]));
  expect((await failure(db.all(read()))).message).toMatch(/column "b!".*got NULL/);
});

test('JSON takes a type or a schema, and anything takes a trait', async () => {
  const { code, load } = await generated(
    db,
    `-- name: q
     -- @type doc Doc from './own.ts'
     -- @type "a list" { id: number; kind?: 'a' | 'b' }[]
     -- @schema checked positive from './own.ts'
     -- @trait at moment from './own.ts'
     select :doc::jsonb as doc, '[]'::json as "a list", (:n::int - 1)::text::jsonb as checked, timestamptz 'infinity' as at`,
    {},
    {
      'own.ts': `import { t } from 'pqlane';
        export type Doc = { v: number };
        export const moment = t.timestamptz.orInfinity();
        const validate = (value: number) => (value > 0 ? { value } : { issues: [{ message: 'too small' }] });
        export const positive = { '~standard': { validate } };`,
    },
  );
  expect(propertiesOf(code, 'QParams').doc).toBe('Doc');
  expect(Object.values(propertiesOf(code, 'QRow'))).toEqual([
    'Doc',
    "{ id: number; kind?: 'a' | 'b' }[]",
    'OutputOf<typeof positive>',
    'Infer<typeof moment>',
  ]);
  const { q } = await load();
  expect(await db.one(q({ doc: { v: 1 }, n: 2 }))).toEqual({
    doc: { v: 1 },
    'a list': [],
    checked: 1,
    at: Infinity,
  });
  expect((await failure(db.one(q({ doc: {}, n: 1 })))).message).toMatch(/"checked".*too small/);
});

test('a schema that has drifted gives an error that names the column', async () => {
  const table = await database.table('id int not null, state mood not null');
  const { q } = await (await generated(db, `-- name: q\nselect * from ${table}`)).load();
  const after = async (change: string) => {
    await db.script(change);
    return (await failure((await database.connect()).all(q()))).message;
  };
  expect(
    await after(
      `alter table ${table} alter id drop not null; insert into ${table} values (null, 'sad')`,
    ),
  ).toMatch(/column "id".*got NULL/);
  expect(await after(`alter table ${table} alter id type text`)).toMatch(
    /column "id".*expected int4, got text/,
  );
  expect(await after(`alter table ${table} drop id`)).toMatch(/column "id".*is missing/);
});
