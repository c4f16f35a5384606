import { ConversionError, sql, type Trait, t, toParam, UsageError } from 'pqlane';
import { beforeAll, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { failure, useDatabase } from '../support/database';
import { cellOf, refusalOf, rowsOf } from './support';

const database = useDatabase();
const db = database.admin;
beforeAll(() =>
  db.script(`
    create extension ltree;
    create type mood as enum ('sad', 'glad');
    create type span as (low int4, high int4);
    create domain route as ltree;
    create type stop as (at ltree);
    create schema other;
    create type other."Odd name" as (n int4)`),
);
const select = (columns: string, trait: Trait<any>) => sql.unsafe(`select ${columns}`).as(trait);

class Point {
  constructor(
    readonly x: number,
    readonly y: number,
  ) {}
}
const PointTrait = t.tuple(t.float8, t.float8).map(
  ([x, y]) => new Point(x, y),
  ({ x, y }) => [x, y],
);
const Span = t.object({ high: t.int4, low: t.int4 });

describe('reading', () => {
  test.each<[string, Trait<any>, unknown]>([
    ['count(*)', t.int8.number(), 1],
    ['count(*)', t.int8.string(), '1'],
    ['count(*)', t.int4, 1],
    ['-32768', t.int2, -32768],
    ['1::int2', t.int8, 1n],
    ['1', t.float8, 1],
    ['0.1::float4', t.float8, 0.1],
    ['1::int8', t.numeric, '1'],
    ['avg(1.5)', t.numeric.number(), 1.5],
    ["'sad'::mood", t.text, 'sad'],
    ["'sad'", t.enum('sad', 'glad'), 'sad'],
    [`'${'0'.repeat(32)}'::uuid`, t.text, '00000000-0000-0000-0000-000000000000'],
    ["'epoch'::timestamp", t.timestamptz, new Date(0)],
    ["'[1]'::jsonb", t.json(), [1]],
    ["'null'::json", t.json(), null],
    ['null::int4', t.int4.nullable().map((n) => n ?? 'none'), 'none'],
    ['null::int4', t.int4.map(String).nullable(), null],
    ['null', t.unknown, null],
    ["'{{1},{2}}'::int4[]", t.array(t.array(t.int4.map(String))), [['1'], ['2']]],
    ["'{}'::int4[]", t.array(t.array(t.int4)), []],
    ['array[row(1, 2)::span]', t.array(Span), [{ low: 1, high: 2 }]],
    ['array[row(1, 2)::span]', t.array(PointTrait), [new Point(1, 2)]],
    ['1 as low, 2 as high, now() as other', Span, { low: 1, high: 2 }],
    ['row(1, 2)::span as v', t.object({ v: PointTrait }), { v: new Point(1, 2) }],
    ["'a', 1, 2, true", t.tuple(t.text, PointTrait, t.bool), ['a', new Point(1, 2), true]],
    ['null::int4, null::int4, 1', t.tuple(PointTrait.nullable(), t.int4), [null, 1]],
    ['0, row(1, 2)::span', t.tuple(t.int4, Span), [0, { low: 1, high: 2 }]],
    [
      '1 as low, 2 as high, 4 as high, 3 as low',
      t.tuple(Span, Span),
      [
        { low: 1, high: 2 },
        { low: 3, high: 4 },
      ],
    ],
  ])('%s, case %#', async (columns, trait, value) => {
    expect(await cellOf(db, select(columns, trait))).toStrictEqual(value);
  });

  test.each<[string, Trait<any>, string | RegExp]>([
    ["'1' as v", t.int4, 'column "v" (text): expected int4, got text'],
    ["'1' as v where false", t.int4, 'expected int4, got text'],
    ['1 as v', t.text, 'column "v" (int4): expected text, got int4'],
    ['1.5 as v', t.float8, 'expected float8, got numeric'],
    ['2147483648 as v', t.int4, /column "v" \(int8\): .*out of range/],
    ['32768 as v', t.int2, 'out of range'],
    ['9007199254740992 as v', t.int8.number(), 'beyond 2^53'],
    ['null::int4 as v', t.int4, 'column "v" (int4): expected a value, got NULL'],
    ['array[1, null] as v', t.array(t.int4), 'got NULL'],
    ['array[[1]] as v', t.array(t.int4), 'expected an array of 1 dimension(s), got 2'],
    ["array['a'] as v", t.array(t.int4), 'expected int4[], got text[]'],
    ["'infinity'::timestamptz as v", t.timestamptz, 'orInfinity()'],
    ["'glad'::mood as v", t.enum('sad'), "expected one of 'sad', got 'glad'"],
    ['1 as low', Span, 'column "high": it is missing; the columns are low'],
    ['1 as low, 2 as low, 3 as high', Span, 'column "low": it appears more than once'],
    ['1, 2, 3 as v', PointTrait, 'column "v": the trait reads 2 column(s), but the result has 3'],
    ['1', PointTrait, 'expected float8 in column 2, but the result has 1 column(s)'],
    ['1 as x, null::int4 as y', PointTrait.nullable(), 'column "y"'],
    ['row(1, null)::span as v', t.tuple(Span), /column "v" \(span\): field "high": .*NULL/],
    [
      'row(1, 2)::span as v',
      t.tuple(t.object({ low: t.text })),
      'field "low": expected text, got int4',
    ],
  ])('refuses %s, case %#', async (columns, trait, message) => {
    expect((await refusalOf(db, select(columns, trait))).message).toMatch(message);
  });

  test('one statement serves several traits, whatever the types option says', async () => {
    const conn = await database.connect({ types: { int8: 'string' } });
    const query = sql`select 7::int8`;
    const all = [query, query.as(t.int8), query.as(t.int8.number()), query.as(t.unknown)];
    for (const _ of ['first', 'later']) {
      expect(await Promise.all(all.map((each) => conn.value(each as any)))).toEqual([
        '7',
        7n,
        7,
        '7',
      ]);
    }
  });

  test("under camelCase, a key may be the converted name or the server's", async () => {
    const conn = await database.connect({ camelCase: true });
    const Row = t.object({ userId: t.int4, made_at: t.int4 });
    expect(await rowsOf(conn, select('1 as user_id, 2 as made_at', Row))).toEqual([
      { userId: 1, made_at: 2 },
    ]);
  });

  test('what a callback throws is the cause', async () => {
    const cause = new RangeError('too odd');
    const Even = t.int4.map(() => {
      throw cause;
    });
    const error = await refusalOf(db, select('1 as v', Even));
    expect([error.message, error.cause]).toEqual(['column "v" (int4): too odd', cause]);
  });
});

describe('writing', () => {
  test('a parameter has the type of its trait', async () => {
    const params = {
      smallint: t.int2.param(1),
      bigint: t.int8.nullable().param(null),
      jsonb: t.jsonb().param('text'),
      bytea: t.bytea.param(Buffer.of(0)),
      'integer[]': t.array(t.array(t.int4)).param([[1]]),
      daterange: t.range(t.date).param({ empty: true } as any),
    };
    for (const [type, param] of Object.entries(params)) {
      expect(await cellOf(db, sql`select pg_typeof(${param})`)).toBe(type);
    }
  });

  test('a tuple fills as many placeholders as it needs', async () => {
    const Trip = t.tuple(t.text, PointTrait, PointTrait.nullable());
    const trip = ['a', new Point(1, 2), null] as any;
    const query = sql`select ${Trip.param(trip)}`;
    expect(query.text).toBe('select $1, $2, $3, $4, $5');
    expect(await cellOf(db, query.as(Trip))).toStrictEqual(trip);
    expect(await db.value('select $1 + $2 + $3', [PointTrait.param(new Point(1, 2)), 3])).toBe(6);
  });

  test('a class converts itself, into several parameters if it likes', async () => {
    class Place extends Point {
      [toParam]() {
        return PointTrait.param(this);
      }
    }
    expect(await cellOf(db, sql`select point(${new Place(1, 2)})`)).toEqual({ x: 1, y: 2 });
  });

  test('an object writes a composite by name, and a tuple in an array by position', async () => {
    const span = { high: 2, low: 1 };
    expect(await cellOf(db, sql`select ${Span.param(span)}::span::text`)).toBe('(1,2)');
    const points = t.array(PointTrait).param([new Point(1, 2)]);
    expect(await cellOf(db, sql`select ${points}::span[]`)).toEqual([span]);
    const partial = t.object({ low: t.int4 }).param(span);
    expect((await refusalOf(db, sql`select ${partial}::span`)).message).toMatch(
      'lacks the field "high"',
    );
    expect((await refusalOf(db, sql`select ${Span.param(span)}::text`)).message).toMatch(
      'the placeholder is text',
    );
  });

  test.each<[Trait<any>, unknown, string]>([
    [t.int4, '1', 'int4: expected an integer, got a string'],
    [t.int4, 1.5, 'not an integer'],
    [t.int2, 32768, 'out of range'],
    [t.int8, 2n ** 63n, 'out of range'],
    [t.text, null, 'expected a string, got null'],
    [t.text.nullable(), undefined, 'undefined'],
    [t.numeric, '1; drop', 'not a decimal number'],
    [t.enum('a'), 'b', "expected one of 'a'"],
    [t.array(t.int4), [null], 'got null'],
    [t.array(t.int4), new Array(2 ** 32 - 1), 'undefined'],
    [t.array(t.array(t.int4)), [[1], []], 'same length'],
    [t.json(), { later: Promise.resolve() }, 'await it first'],
    [t.tuple(t.int4), [1, 2], 'an array of 1 items'],
    [Span, { low: 1 }, 'field "high"'],
    [t.int4.map(String), '1', 'can only read'],
  ])('refuses a value that does not fit, case %#', (trait, value, message) => {
    expect(() => trait.param(value)).toThrow(ConversionError);
    expect(() => trait.param(value)).toThrow(message);
  });
});

describe('custom types', () => {
  const Path = t.custom({
    name: 'ltree',
    decode: (text) => text.split('.'),
    encode: (labels) => labels.join('.'),
  });

  test('a custom trait converts one query', async () => {
    expect(await cellOf(db, sql`select ${Path.param(['a', 'b'])} || 'c'::text`.as(Path))).toEqual([
      'a',
      'b',
      'c',
    ]);
    const Paths = t.array(Path);
    expect(await cellOf(db, sql`select ${Paths.param([['a', 'b']])}`.as(Paths))).toEqual([
      ['a', 'b'],
    ]);
    expect(await cellOf(db, sql`select 'a.b'::ltree`)).toBe('a.b');
    expect((await refusalOf(db, select("'a' as v", Path))).message).toMatch(
      'expected ltree, got text',
    );
  });

  test.each<[string, unknown]>([
    ['ltree', ['a', 'b']],
    ['ltree[]', [['a'], null, ['b', 'c']]],
    ['route[]', [['a', 'b']]],
    ['stop', { at: ['a', 'b'] }],
  ])('in types.custom, it is the default for %s', async (type, value) => {
    const conn = await database.connect({ types: { custom: [Path] } });
    expect(await cellOf(conn, sql`select ${value}::${sql.unsafe(type)}`)).toEqual(value);
  });

  test('a name is taken as written, with or without its schema', async () => {
    for (const name of ['Odd name', 'other.Odd name']) {
      const Odd = t.custom({
        name,
        decode: (text) => Number(text.slice(1, -1)),
        encode: (n) => `(${n})`,
      });
      expect(await cellOf(db, sql`select ${Odd.param(7)}`.as(Odd))).toBe(7);
    }
  });

  test('an unknown name is refused, and leaves the transaction sound', async () => {
    await using tx = await db.begin();
    const Missing = t.custom({ name: 'no such; type(', decode: String, encode: String });
    expect((await refusalOf(tx, sql`select ${Missing.param('')}`)).message).toMatch(
      'does not exist',
    );
  });

  test('types.custom takes the traits of built-in types', async () => {
    const Cents = t.numeric.map(
      (text) => BigInt(text.replace('.', '')),
      (cents) => `${cents}e-2`,
    );
    const conn = await database.connect({ types: { custom: [Cents, t.int8.number()] } });
    const query = sql`select ${[150n]}::numeric[] as prices, ${150n}::numeric::text as text, count(*)`;
    expect(await rowsOf(conn, query)).toEqual([{ prices: [150n], text: '1.50', count: 1 }]);
    expect(() => database.pool({ types: { custom: [t.enum('a')] } })).toThrow(UsageError);
  });

  test('without encode, the built-in mapping still writes', async () => {
    const conn = await database.connect({
      types: { custom: [t.custom({ name: 'int8', decode: Number })] },
    });
    expect(await rowsOf(conn, sql`select ${1}::int8 as a, ${[[2n]]}::int8[] as b`)).toEqual([
      { a: 1, b: [[2]] },
    ]);
  });

  test('encode gets the classes that were passed, as they were at the call', async () => {
    class Secret {
      #n = 7;
      get n() {
        return this.#n;
      }
    }
    let seen: any;
    const encode = (value: unknown) => {
      seen = value;
      return 'a';
    };
    const conn = await database.connect({
      types: { custom: [t.custom<unknown>({ name: 'ltree', decode: String, encode })] },
    });
    const make = () => ({
      point: new Point(1, 2),
      set: new Set([new Point(3, 4)]),
      map: new Map([['a', 1]]),
      floats: Float32Array.of(1),
      secret: new Secret(),
    });
    const value = make();
    const pending = conn.value('select $1::ltree', [value]);
    Object.assign(value.point, { x: 9 });
    value.set.clear();
    value.map.clear();
    value.floats[0] = 9;
    await pending;
    expect(seen).toStrictEqual(make());
    expect(seen.secret.n).toBe(7);
  });
});

describe('Standard Schema', () => {
  const User = z.object({ id: z.number(), name: z.string().transform((name) => name.length) });

  test('gives what the schema makes of each row, or of the cell', async () => {
    expect(await rowsOf(db, sql`select 1 as id, 'abc' as name`.as(User))).toEqual([
      { id: 1, name: 3 },
    ]);
    expect(await db.value(sql`select count(*)`.as(z.coerce.number()))).toBe(1);
    const Slow = z.number().transform(async (n) => -n);
    expect(await db.column(sql`values (1), (2)`.as(Slow))).toEqual([-1, -2]);
  });

  test('a failure names the row and the column, and keeps the issues', async () => {
    const error = await failure(
      db.all(sql`select * from (values (1, 'a'), (2, null)) u (id, name)`.as(User)),
    );
    expect(error).toBeInstanceOf(ConversionError);
    expect(error).toMatchObject({ row: 2, column: 'name', cause: [{ code: 'invalid_type' }] });
  });
});

test.each<() => unknown>([
  () => t.array(z.number() as any),
  () => t.object({ id: t.json as any }),
  () => t.enum(),
  () => t.int4.map(undefined as any),
  () => t.custom({ name: 'x' } as any),
  () => sql``.as({} as any),
])('a trait that is put together wrongly is a UsageError, case %#', (build) => {
  expect(build).toThrow(UsageError);
});
