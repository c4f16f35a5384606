import fc from 'fast-check';
import { ConversionError, escapeLiteral, Query, sql, UsageError } from 'pqlane';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database';

const database = useDatabase();
const db = database.admin;
const parts = ({ text, values }: Query) => [text, ...values];

describe('the tag', () => {
  test('makes each value a parameter', async () => {
    const hostile = "'; drop table users; --";
    const query = sql`select ${hostile}::text, ${[1, 2]}::int4[], ${null}::int4`;
    expect(parts(query)).toEqual(['select $1::text, $2::int4[], $3::int4', hostile, [1, 2], null]);
    expect(await db.one(query, { rowMode: 'array' })).toEqual([hostile, [1, 2], null]);
  });

  test('renumbers fragments, however deep and however often they are used', () => {
    const inner = sql`b = ${2}`;
    const middle = sql`(${inner} or c = ${3})`;
    expect(parts(sql`a = ${1} and ${middle}${sql.empty} and ${inner}`)).toEqual([
      'a = $1 and (b = $2 or c = $3) and b = $4',
      1,
      2,
      3,
      2,
    ]);
    expect(parts(inner)).toEqual(['b = $1', 2]);
  });

  test('takes what merely looks like a query for a value', async () => {
    const fake = { text: 'now()', values: [] };
    expect(await db.value(sql`select ${fake}::json`)).toEqual(fake);
    expect(sql`${Object.create(Query.prototype)}`.text).toBe('$1');
  });

  test('gives a query that cannot be changed', () => {
    const query: any = sql`select ${1}`;
    expect(() => query.values.push(2)).toThrow(TypeError);
    expect(() => Object.assign(query, { text: 'select 2' })).toThrow(TypeError);
  });

  test('a placeholder inside quotes is reported, not sent', async () => {
    await expect(db.all(sql`select '${1}'`)).rejects.toThrow(
      /0 parameter placeholder\(s\), but 1 value/,
    );
  });

  test('NUL and lone surrogates in SQL are refused', async () => {
    await expect(db.all(sql`select 1\0, 2`)).rejects.toThrow(/NUL/);
    await expect(db.all("select '\ud800'")).rejects.toThrow(/surrogate/);
  });
});

describe('helpers', () => {
  test('build the text that they promise', () => {
    expect(parts(sql.identifier('a.b', 'c"d'))).toEqual(['"a.b"."c""d"']);
    expect(parts(sql.list(new Set([1, sql`now()`, [2]])))).toEqual(['$1, now(), $2', 1, [2]]);
    expect(
      parts(
        sql.values([
          [1, sql`default`],
          [2, 3],
        ]),
      ),
    ).toEqual(['($1, default), ($2, $3)', 1, 2, 3]);
    expect(parts(sql.join([sql`a = ${1}`, sql`b`], ' and '))).toEqual(['a = $1 and b', 1]);
    expect(parts(sql.join(['a', 'b'], sql` || ${'-'} || `))).toEqual([
      '$1 || $2 || $3',
      'a',
      '-',
      'b',
    ]);
    expect(parts(sql.join([]))).toEqual(['']);
    expect(parts(sql.unsafe("select ':a?'"))).toEqual(["select ':a?'"]);
  });

  test('sql.json encodes at once', async () => {
    const value = { a: 1 };
    const param = sql.json(value);
    value.a = 2;
    expect(await db.value(sql`select ${param}::jsonb`)).toEqual({ a: 1 });
    expect(() => sql.json(undefined)).toThrow(ConversionError);
  });

  test.each(['on', 'off'])(
    'any name or literal stays text, with standard_conforming_strings %s',
    async (value) => {
      const conn = await database.connect({ settings: { standard_conforming_strings: value } });
      const texts = fc.string({ unit: fc.constantFrom(...'\'"\\$1?:;-/* \né'), minLength: 1 });
      for (const text of fc.sample(texts, { seed: 1, numRuns: 100 })) {
        const query = sql`select ${sql.unsafe(escapeLiteral(text))} || ${''} as ${sql.identifier(text)}`;
        expect(await conn.one(query)).toEqual({ [text]: text });
      }
    },
  );

  test.each<() => unknown>([
    () => (sql as any)('select 1'),
    () => (sql as any)(['select 1']),
    () => sql`\unicode`,
    () => sql.identifier(),
    () => sql.identifier(''),
    () => sql.identifier('a\0'),
    () => sql.identifier(1 as any),
    () => sql.list([]),
    () => sql.list('abc'),
    () => sql.values([]),
    () => sql.values([[1], [1, 2]]),
    () => sql.join([1], 1 as any),
    () => sql.unsafe(undefined as any),
  ])('misuse is a UsageError, case %#', (build) => {
    expect(build).toThrow(UsageError);
  });
});
