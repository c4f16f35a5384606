// The addon parses JSON, and the text of the common types. Each must equal what TypeScript makes of it.
import fc from 'fast-check';
import { sql, t } from 'pqlane';
import { describe, expect, test } from 'vitest';
import { range, useDatabase } from '../support/database';
import { cellOf, rowsOf } from './support';

const database = useDatabase();
const SEEDED = { seed: 14, numRuns: 40 };
const UNPREPARED = { prepare: false };

const digits = (least: number, most: number) =>
  fc.stringMatching(new RegExp(`^[0-9]{${least},${most}}$`));
const optional = (part: fc.Arbitrary<string>) => fc.oneof(fc.constant(''), part);
const joined = (...parts: fc.Arbitrary<string>[]) => fc.tuple(...parts).map((all) => all.join(''));
const decimal = joined(
  fc.constantFrom('', '-'),
  digits(1, 15).map((whole) => String(Number(whole))),
  optional(digits(1, 20).map((fraction) => `.${fraction}`)),
  optional(joined(fc.constantFrom('e', 'E+', 'e-'), digits(1, 1))),
);
const string = fc
  .oneof(fc.string({ maxLength: 20 }), fc.string({ unit: 'binary' }), fc.constantFrom('NULL', '\n'))
  .filter((text) => !text.includes('\0'));

describe('JSON', () => {
  const space = fc.constantFrom('', '', ' ', '\n\t\r');
  const key = fc.oneof(fc.constantFrom('a', 'b', '1', '__proto__', 'toString', 'é'), string);
  const quoted = (text: fc.Arbitrary<string>) => text.map((each) => JSON.stringify(each));
  const listed = (item: fc.Arbitrary<string>) => fc.array(item, { maxLength: 4 }).map(String);
  const { document } = fc.letrec<{ document: string }>((tie) => ({
    document: joined(
      space,
      fc.oneof(
        { maxDepth: 3 },
        fc.oneof(decimal, quoted(string), fc.constantFrom('true', 'false', 'null', '"\\u00e9\\/"')),
        listed(tie('document')).map((items) => `[${items}]`),
        listed(joined(quoted(key), space, fc.constant(':'), tie('document'))).map((m) => `{${m}}`),
      ),
      space,
    ),
  }));

  /** Compares the order of keys too, which toEqual does not. */
  function expectParsed(value: unknown, text: string) {
    expect(value).toEqual(JSON.parse(text));
    expect(JSON.stringify(value)).toBe(JSON.stringify(JSON.parse(text)));
  }

  test.each(['json', 'jsonb'])('%s equals what JSON.parse gives', (name) => {
    const type = sql.unsafe(name);
    // jsonb writes exponents out, and a long whole number is refused.
    const documents = name === 'json' ? document : document.filter((text) => !/\d[eE]/.test(text));
    const property = fc.asyncProperty(fc.array(documents, { minLength: 8 }), async (texts) => {
      const query = sql`select v as value, v::text as text, array[v] as list
        from unnest(${texts}::text[]::${type}[]) v`;
      for (const { value, text, list } of await rowsOf(database.admin, query)) {
        expectParsed(value, text);
        expectParsed(list, `[${text}]`);
      }
    });
    return fc.assert(property, SEEDED);
  });

  const members = (count: number, key = 'k') => `{${range(count).map((n) => `"${key}${n}":${n}`)}}`;
  test.each([
    ['one shape many times', `[${range(200).map((n) => `{"__proto__":${n},"a":1,"a":[${n}]}`)}]`],
    ['many shapes', `[${range(300).map((n) => members(2, `k${n}`))}]`],
    ['many keys', members(300)],
    ['long keys', members(50, 'k'.repeat(100))],
    ['deep nesting', `${'[{"a":'.repeat(100)}1${'}]'.repeat(100)}`],
    ['long strings', JSON.stringify(range(40).map((n) => `${'é'.repeat(n % 2)}a`.repeat(n * 50)))],
    ['a megabyte', JSON.stringify(range(60_000).map((n) => ({ n, half: n / 2 })))],
    ['the ends of int4', '[-0,-0.0,2147483647,2147483648,-2147483648,-2147483649,1e22,1e-99]'],
  ])('with %s', async (_, text) => {
    expectParsed(await cellOf(database.admin, sql`select ${text}::json`), text);
  });
});

describe('text', () => {
  const moment = fc
    .tuple(fc.date({ min: new Date('0900-01-01'), max: new Date('9999-12-31') }), digits(0, 3))
    .filter(([date]) => !Number.isNaN(date.getTime()))
    .map(([date, micros]) => date.toISOString().replace('Z', `${micros}Z`));
  const integer = (bits: bigint) =>
    fc.bigInt({ min: -(2n ** bits), max: 2n ** bits - 1n }).map(String);

  test.each<[string, fc.Arbitrary<string>]>([
    ['bool', fc.boolean().map(String)],
    ['int2', integer(15n)],
    ['int4', integer(31n)],
    ['int8', integer(63n)],
    ['numeric', fc.oneof(decimal, fc.constant('NaN'))],
    ['float4', fc.oneof(decimal, fc.float().map(String))],
    ['float8', fc.oneof(decimal, fc.double().map(String))],
    ['timestamp', moment],
    ['timestamptz', fc.oneof(moment, fc.constantFrom('infinity', '2000-01-01 BC'))],
    ['text', string],
    ['varchar', string],
  ])('of %s gives the same value alone, in an array and in binary', async (name, texts) => {
    const conn = await database.connect();
    const type = sql.unsafe(name);
    const zones = fc.constantFrom('UTC', 'Asia/Kathmandu', 'America/St_Johns', 'Europe/Amsterdam');
    const lists = fc.array(fc.option(texts), { minLength: 5 });
    const property = fc.asyncProperty(lists, zones, async (list, zone) => {
      await conn.query(sql`select set_config('TimeZone', ${zone}, false)`);
      // The addon leaves an array of two dimensions to TypeScript.
      const query = sql`select unnest(a) as alone, a as flat, array[a] as nested
        from (select ${list}::text[]::${type}[]) s (a)`;
      for (const [index, { alone, flat, nested }] of (await rowsOf(conn, query)).entries()) {
        expect([alone, flat]).toEqual([nested[0][index], nested[0]]);
      }
    });
    await fc.assert(property, { ...SEEDED, numRuns: 20 });
  });

  test('is still there for a reader that wants it', async () => {
    const row = t.object({ n: t.int8.string(), at: t.timestamp.string(), j: t.json.string() });
    const query = sql`select 5::int8 as n, timestamp '2024-01-01 00:00:00.000001' as at, ' {}'::json as j`;
    expect(await database.admin.one(query.as(row), UNPREPARED)).toEqual({
      n: '5',
      at: '2024-01-01T00:00:00.000001Z',
      j: ' {}',
    });
  });
});
