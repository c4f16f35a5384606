import { runInNewContext } from 'node:vm';
import { sql, t, toParam } from 'pqlane';
import { Temporal } from 'temporal-polyfill';
import { beforeAll, describe, expect, test } from 'vitest';
import { modes, range, useDatabase } from '../support/database';
import { cellOf, refusalOf } from './support';

const database = useDatabase();
beforeAll(() =>
  database.admin.script('create extension hstore; create type pair as (a int4, b jsonb)'),
);

const printed = (value: unknown, type: string) => sql`select ${value}::${sql.unsafe(type)}::text`;
const foreign = (source: string) => runInNewContext(source);
const nested = (depth: number): unknown => (depth === 0 ? 1 : [nested(depth - 1)]);
const circular: Record<string, unknown> = {};
Object.assign(circular, { left: circular, right: circular });

class Point {
  constructor(
    readonly x: number,
    readonly y: number,
  ) {}
}
class Cents {
  constructor(readonly cents: number) {}
  [toParam]() {
    return (this.cents / 100).toFixed(2);
  }
}

const accepted: [name: string, value: unknown, type: string, printed: string | null][] = [
  ['an object', { a: [1, null], b: undefined }, 'jsonb', '{"a": [1, null]}'],
  ['an array', [1, 'a'], 'jsonb', '[1, "a"]'],
  ['an empty array', [], 'jsonb', '[]'],
  ['JSON text', '{"a":1}', 'jsonb', '{"a": 1}'],
  ['a number', 1.5, 'jsonb', '1.5'],
  ['null', null, 'jsonb', null],
  ['sql.json of a string', sql.json('{"a":1}'), 'jsonb', '"{\\"a\\":1}"'],
  ['sql.json of null', sql.json(null), 'jsonb', 'null'],
  ['a bigint inside', { id: 2n ** 64n }, 'json', '{"id":18446744073709551616}'],
  [
    'collections inside',
    [new Set([1]), new Map([['a', Int8Array.of(2)]])],
    'json',
    '[[1],{"a":[2]}]',
  ],
  ['a Date inside', [new Date(0)], 'json', '["1970-01-01T00:00:00.000Z"]'],
  ['an own __proto__', JSON.parse('{"__proto__":{"a":1}}'), 'json', '{"__proto__":{"a":1}}'],
  ['an instance', new Point(1, 2), 'json', '{"x":1,"y":2}'],
  ['a Uint8Array', Uint8Array.of(1, 2), 'json', '[1,2]'],
  [
    'JSON values',
    [[1], { a: 1 }, '2', sql.json('2'), null],
    'jsonb[]',
    '{[1],"{\\"a\\": 1}",2,"\\"2\\"",NULL}',
  ],
  [
    'an array',
    [
      [1, null],
      [2n, '3'],
    ],
    'int4[]',
    '{{1,NULL},{2,3}}',
  ],
  ['array text', '{1,2}', 'int4[]', '{1,2}'],
  ['a Set', new Set(['a', 'b c']), 'text[]', '{a,"b c"}'],
  ['Sets', [new Set([1]), new Set([2])], 'int4[]', '{{1},{2}}'],
  ['a Float64Array', Float64Array.of(0.1, -0), 'float8[]', '{0.1,-0}'],
  ['a BigInt64Array', BigInt64Array.of(2n ** 62n), 'int8[]', '{4611686018427387904}'],
  ['a Uint8Array', Uint8Array.of(1, 2), 'int2[]', '{1,2}'],
  ['typed arrays', [Uint8Array.of(1), Int32Array.of(2)], 'int4[]', '{{1},{2}}'],
  ['every byte', Buffer.from(range(256)), 'bytea', `\\x${Buffer.from(range(256)).toString('hex')}`],
  ['part of a Uint8Array', Uint8Array.of(1, 0, 2, 3).subarray(1, 3), 'bytea', '\\x0002'],
  ['an ArrayBuffer', Uint8Array.of(1, 0).buffer, 'bytea', '\\x0100'],
  ['a DataView', new DataView(Uint8Array.of(1, 2).buffer, 1), 'bytea', '\\x02'],
  ['bytes', [Uint8Array.of(0), Buffer.of(1)], 'bytea[]', '{"\\\\x00","\\\\x01"}'],
  ['a Buffer', Buffer.from('é'), 'text', 'é'],
  ['a Uint8Array', new TextEncoder().encode('é'), 'text', 'é'],
  ['Buffers', [Buffer.from('é')], 'text[]', '{é}'],
  ['a Date', new Date(1), 'text', '1970-01-01T00:00:00.001Z'],
  ['a Date at midnight', new Date('2024-02-29'), 'date', '2024-02-29'],
  ['a large number', 1e21, 'numeric', '1000000000000000000000'],
  ['a boxed number', Object(7), 'int4', '7'],
  ['an object with toJSON', new URL('https://example.com/a'), 'text', 'https://example.com/a'],
  ['a class with toParam', new Cents(150), 'numeric', '1.50'],
  ['those in an array', [new Cents(1)], 'numeric[]', '{0.01}'],
  ['an instance', new Point(1, 2), 'point', '(1,2)'],
  ['an instance inside', { center: new Point(1, 2), radius: 3 }, 'circle', '<(1,2),3>'],
  [
    'other units',
    { years: 1, weeks: 1, hours: -2, milliseconds: 5 },
    'interval',
    '1 year 7 days -01:59:59.995',
  ],
  ['only bounds', { lower: 1.5, upper: null }, 'numrange', '[1.5,)'],
  [
    'a Map',
    new Map<string, unknown>([
      ['a', 1],
      ['b', null],
    ]),
    'hstore',
    '"a"=>"1", "b"=>NULL',
  ],
  ['fields in any order', { b: sql.json('x'), a: 1 }, 'pair', '(1,"""x""")'],
  ['t.unknown', t.unknown.param({ a: [1] }), 'jsonb', '{"a": [1]}'],
  ['a foreign Date', foreign('new Date(0)'), 'timestamp', '1970-01-01 00:00:00'],
  ['a foreign array', foreign('[new Set([1]), new Int16Array([2])]'), 'int4[]', '{{1},{2}}'],
  ['a foreign object', foreign('({ a: new Map([["b", [1]]]) })'), 'json', '{"a":{"b":[1]}}'],
  ['foreign bytes', foreign('new Uint8Array([0, 255])'), 'bytea', '\\x00ff'],
  [
    'an Instant',
    Temporal.Instant.from('1969-12-31T23:59:59.000001Z'),
    'timestamptz',
    '1969-12-31 23:59:59.000001+00',
  ],
  [
    'a ZonedDateTime',
    Temporal.ZonedDateTime.from('2024-01-01T00:00[Asia/Tokyo]'),
    'timestamptz',
    '2023-12-31 15:00:00+00',
  ],
  [
    'a PlainDateTime',
    Temporal.PlainDateTime.from('2024-01-02T03:04:05.678901'),
    'timestamp',
    '2024-01-02 03:04:05.678901',
  ],
  ['a PlainDate', [Temporal.PlainDate.from('-000043-03-15')], 'date[]', '{"0044-03-15 BC"}'],
  ['a PlainTime', Temporal.PlainTime.from('23:59:59.5'), 'time', '23:59:59.5'],
  [
    'a Duration',
    Temporal.Duration.from('-P1Y2M1W3DT4H0.5S'),
    'interval',
    '-1 years -2 mons -10 days -04:00:00.5',
  ],
  ['a PlainDate inside', [Temporal.PlainDate.from('2024-02-29')], 'json', '["2024-02-29"]'],
];

describe.each([
  ['by default', {}],
  ['beside a custom type', { custom: [t.custom({ name: 'ltree', decode: String })] }],
])('%s', (_, types) => {
  test('each kind of value takes the type that the server infers', async () => {
    const conn = await database.connect({ types, settings: { TimeZone: 'UTC' } });
    for (const [name, value, type, text] of accepted) {
      expect(await cellOf(conn, printed(value, type)), `${name} as ${type}`).toBe(text);
    }
  });
});

test.each<[string, unknown, string, RegExp]>([
  ['undefined', undefined, 'text', /undefined; pass null/],
  ['undefined inside', [1, undefined], 'int4[]', /undefined; pass null/],
  ['a huge sparse array', new Array(2 ** 32 - 1), 'int4[]', /undefined; pass null/],
  ['NUL', 'a\0b', 'text', /NUL/],
  ['NUL inside', ['a\0b'], 'text[]', /NUL/],
  ['a lone surrogate', 'a\ud800', 'text', /lone surrogate/],
  ['an invalid Date', new Date(Number.NaN), 'timestamptz', /Date is invalid/],
  ['an invalid Date inside', [new Date(Number.NaN)], 'json', /Date is invalid/],
  ['a Date past midnight', new Date(1), 'date', /not at UTC midnight/],
  ['a symbol', Symbol('s'), 'text', /symbol/],
  ['a function', () => 1, 'text', /function/],
  ['a Promise', Promise.resolve(1), 'json', /await it first/],
  ['an inexact integer', 2 ** 53, 'int8', /beyond 2\^53/],
  ['an inexact integer inside', [2 ** 53], 'int8[]', /beyond 2\^53/],
  ['an object', { a: 1 }, 'text', /expected a string .*got an object/],
  ['an array', [1], 'int4', /expected an integer, got an array/],
  ['a Uint8Array', Uint8Array.of(1), 'bytea[]', /expected an array of Buffers/],
  ['bytes that are not text', [Buffer.of(255)], 'text[]', /not UTF-8/],
  ['uneven arrays', [[1], [2, 3]], 'int4[]', /same length/],
  ['mixed depths', [[1], 2], 'int4[]', /same length/],
  ['seven dimensions', nested(7), 'int4[]', /more than 6 levels/],
  ['deep nesting', nested(257), 'json', /more than 256 levels/],
  ['a circle', circular, 'json', /circular/],
  ['NaN inside', [Number.NaN], 'json', /JSON cannot hold NaN/],
  ['sql.json inside', { a: sql.json(1) }, 'json', /cannot be nested in JSON/],
  ['a fragment inside', [sql`1`], 'json', /fragment/],
  ['a Map with other keys', new Map([[1, 1]]), 'json', /string keys/],
  ['a throwing toJSON', { toJSON: () => JSON.parse('!') }, 'json', /JSON/],
  ['an unknown unit', { day: 1 }, 'interval', /found "day"/],
  ['no units', /x/, 'interval', /no properties/],
  ['a fraction', { days: 0.5 }, 'interval', /days: .*not an integer/],
  ['a missing bound', { lower: 1 }, 'int4range', /both lower and upper/],
  ['a missing field', { a: 1 }, 'pair', /"b" is missing/],
  ['an extra field', { a: 1, b: 1, c: 1 }, 'pair', /no field "c"/],
  ['a wrong field', { a: [], b: 1 }, 'pair', /field "a": expected an integer/],
  ['nanoseconds', Temporal.Instant.fromEpochNanoseconds(1n), 'timestamptz', /keeps microseconds/],
  ['an Instant', Temporal.Instant.fromEpochMilliseconds(1), 'date', /only part/],
  ['a PlainDateTime', Temporal.PlainDateTime.from('2024-01-01T12:00'), 'time', /only part/],
])('refuses %s, case %#', async (_, value, type, message) => {
  const error = await refusalOf(
    database.admin,
    sql`select ${1}::int4, ${value}::${sql.unsafe(type)}`,
  );
  expect(error.message).toMatch(message);
  expect(error.parameter).toBe(2);
});

test('JSON may be nested 256 levels deep', async () => {
  expect(await cellOf(database.admin, sql`select ${nested(256)}::jsonb`)).toEqual(nested(256));
});

test('an error names the kind of a value, never the value', async () => {
  const error = await refusalOf(database.admin, printed({ password: 'hunter2' }, 'int4'));
  expect(error.stack).not.toContain('hunter2');
});

test.each(modes)('values are captured at the call: $name', async ({ options }) => {
  const conn = await database.connect(options);
  const [list, date, bytes, floats, point] = [
    [{ n: 1 }],
    new Date(0),
    Buffer.of(1),
    Float32Array.of(1),
    new Point(1, 1),
  ];
  const values = [list, date, bytes, floats, point];
  const pending = conn.one(
    'select $1::json, $2::timestamp, $3::bytea, $4::float4[], $5::point',
    values,
    { rowMode: 'array' },
  );
  list[0].n = bytes[0] = floats[0] = date.setTime(2);
  Object.assign(point, { x: 2 });
  values.fill(date);
  expect(await pending).toEqual([[{ n: 1 }], new Date(0), Buffer.of(1), [1], { x: 1, y: 1 }]);
});

test.each(modes)('a value that is refused touches no neighbour: $name', async ({ options }) => {
  const conn = await database.connect(options);
  const values = [[1], circular, [2], { not: 'an array' }, [3]];
  const outcomes = values.map((value) =>
    conn.value('select $1::int4[]', [value]).catch(({ name }) => name),
  );
  expect(await Promise.all(outcomes)).toEqual([
    [1],
    'ConversionError',
    [2],
    'ConversionError',
    [3],
  ]);
});
