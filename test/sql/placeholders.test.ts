import fc from 'fast-check';
import { ConversionError, sql, statement, t, UsageError } from 'pqlane';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database';

const db = useDatabase().admin;

describe('sql.named', () => {
  test.each([
    [':a, :b, :a', '$1, $2, $1'],
    [':a::int4::text', '$1::int4::text'],
    ["':b''' :a", "':b''' $1"],
    ["'\\' :a", "'\\' $1"],
    ["E'\\':b' :a", "E'\\':b' $1"],
    ["E'x' -- c\n '\\':b' :a", "E'x' -- c\n '\\':b' $1"],
    ["date'\\' :a", "date'\\' $1"],
    ['":b""" :a', '":b""" $1'],
    ['$$:b$$ $x$ $$ :b $x$ :a', '$$:b$$ $x$ $$ :b $x$ $1'],
    ['x$y$ :a x$y$', 'x$y$ $1 x$y$'],
    ['/* /* :b */ :b */ :a -- :b', '/* /* :b */ :b */ $1 -- :b'],
    ['v[1:b] v[x:b] v[f(x) :b] v[: b] v[:a:b]', 'v[1:b] v[x:b] v[f(x) :b] v[: b] v[$1:b]'],
    ['v[:a : :b] array[:a, (:b), x + :a]', 'v[$1 : $2] array[$1, ($2), x + $1]'],
    ['array[case when :a then :b end]', 'array[case when $1 then $2 end]'],
    ["f(x := :a) json_object('k':b)", "f(x := $1) json_object('k':b)"],
    ['limit:a', 'limit $1'],
    [':größe ? x', '$1 ? x'],
  ])('%s', (text, expected) => {
    expect(sql.named(text, { a: 1, b: 2, größe: 3 }).text).toBe(expected);
  });

  test('a repeated name is one parameter, and a query is a fragment', async () => {
    const query = sql.named('select :a::int4 + :f + :a + :f', {
      a: 1,
      f: sql`${10}::int4`,
      unused: 0,
    });
    expect(query.values).toEqual([1, 10]);
    expect(await db.value(sql`select ${100}::int4 + (${query})`)).toBe(122);
  });

  test.each(['other', 'constructor', '__proto__', 'blank'])('a missing :%s is named', (name) => {
    const build = () => sql.named(`select :${name}`, { blank: undefined });
    expect(build).toThrow(UsageError);
    expect(build).toThrow(`:${name}`);
  });

  test('$1 cannot be mixed in', () => {
    expect(() => sql.named('select :a, $1', { a: 1 })).toThrow('$1 cannot be mixed');
  });
});

describe('sql.positional', () => {
  test('?? is a question mark, and so is one in quotes or a comment', async () => {
    const query = sql.positional(
      "select ?::jsonb ?? ? and ?::jsonb ??| array['?'] /* ? */ limit?",
      [{ a: 1 }, 'a', { '?': 1 }, 1],
    );
    expect(query.text).toBe("select $1::jsonb ? $2 and $3::jsonb ?| array['?'] /* ? */ limit $4");
    expect(await db.value(query)).toBe(true);
  });

  test('a digit after a placeholder does not change its number', () => {
    expect(sql.positional('?0', [1]).text).toBe('$1 0');
  });

  test('the values must match the placeholders in number', () => {
    expect(() => sql.positional('?, ?', [1])).toThrow('2 "?" placeholder(s), but 1 value(s)');
    expect(() => sql.positional('?', [1, 2])).toThrow(UsageError);
  });
});

describe('statement', () => {
  const Pair = t.tuple(t.int4, t.text);

  test('gives its parameters their types, and checks its rows', async () => {
    const echo = statement('select :id as id, :id + 1 as next, :doc as doc', {
      params: { id: t.int8, doc: t.jsonb().nullable() },
      row: t.object({ next: t.int8.number(), doc: t.jsonb().nullable() }),
    });
    expect(await db.one(echo({ id: 1n, doc: 'text' }))).toEqual({ next: 2, doc: 'text' });
    expect(await db.one(echo({ id: 2n, doc: null }))).toEqual({ next: 3, doc: null });
    expect(await db.value(statement('select 1')())).toBe(1);
  });

  test('spreads a tuple, by name or by number', async () => {
    const row = t.tuple(Pair, t.bool);
    const named = statement('select :pair, :flag', { params: { flag: t.bool, pair: Pair }, row });
    const numbered = statement('select $2, $3, $1', { params: [t.bool, Pair], row });
    expect(await db.one(named({ pair: [1, 'a'], flag: true }))).toEqual([[1, 'a'], true]);
    expect(await db.one(numbered([true, [1, 'a']]))).toEqual([[1, 'a'], true]);
  });

  test('can be a fragment', async () => {
    const minus = statement('$2 - $1', { params: [t.int4, t.int4] });
    expect(await db.value(sql`select ${100}::int4 + ${minus([1, 10])}`)).toBe(109);
  });

  test('names a value that does not fit', () => {
    const named: any = statement('select :id', { params: { id: t.int4 } });
    const numbered: any = statement('select $1', { params: [t.int4] });
    expect(() => named({ id: '7' })).toThrow(ConversionError);
    expect(() => named({ id: '7' })).toThrow(
      'parameter :id (int4): expected an integer, got a string',
    );
    expect(() => named({})).toThrow(':id is missing');
    expect(() => numbered([null])).toThrow('parameter $1 (int4)');
    expect(() => numbered([1, 2])).toThrow('an array of 1 value(s)');
  });

  test.each<[string, any, string]>([
    ['select :id', {}, ':id has no trait'],
    ['select 1', { params: { id: t.int4 } }, 'does not use the parameter :id'],
    ['select :id', { params: { id: Number } }, 'must be a trait'],
    ['select $2', { params: [t.int4] }, '2 parameter placeholder(s), but params fills 1'],
    ['select $0, $1', { params: [t.int4] }, 'count from $1'],
    ['select 1', { rows: t.int4 }, 'rows'],
  ])('a wrong definition of %s fails at once, case %#', (text, types, message) => {
    expect(() => statement(text, types)).toThrow(UsageError);
    expect(() => statement(text, types)).toThrow(message);
  });
});

describe('the scanner', () => {
  const pieces = [...'\'"\\$?:[]()-/* \n\reEé1', ':a', '$1', '$$', '$t$', '--', '/*', '*/', '::'];
  const noise = fc.string({ unit: fc.constantFrom(...pieces), maxLength: 8 });

  test('agrees with the server about what is quoted', async () => {
    const doubled = (text: string) => text.replaceAll("'", "''");
    const escaped = (text: string) => text.replace(/['\\]/g, '\\$&');
    const spellings = [
      (text: string) => `'${doubled(text)}'`,
      (text: string) => `name'${doubled(text)}'`,
      (text: string) => `e'${escaped(text)}'`,
      (text: string) => `E'' -- '\n'${escaped(text)}'`,
      (text: string) => `''\n'${doubled(text)}'`,
      (text: string) => `U&'${doubled(text).replaceAll('\\', '\\\\')}'`,
      (text: string) => `$é1$${text}$é1$`,
    ];
    const comment = fc.oneof(
      noise.map((text) => `--${text.replace(/[\n\r]/g, '')}\n`),
      noise.map((text) => `/*/*${text.replace(/[*/]/g, '')}*/'*/`),
    );
    const column = fc.tuple(noise, fc.constantFrom(...spellings), comment, noise);
    const agrees = async (columns: [string, (text: string) => string, string, string][]) => {
      const text = (mark: string) =>
        `select ${columns.map(([value, spell, between, name]) => `${spell(value)} as "x${name.replaceAll('"', '""')}",${between}${mark}::int4 as y$1$`)}`;
      const expected = columns.flatMap(([value]) => [value, 7]);
      const queries = [
        sql.named(text(':a'), { a: 7 }),
        sql.positional(
          text('?'),
          columns.map(() => 7),
        ),
      ];
      for (const query of queries) {
        expect(await db.one(query, { rowMode: 'array', prepare: false })).toEqual(expected);
      }
    };
    await fc.assert(fc.asyncProperty(fc.array(column, { minLength: 1, maxLength: 4 }), agrees), {
      seed: 1,
      numRuns: 300,
    });
  });

  test('counts the parameters that the server counts, in any text that the server accepts', async () => {
    const unit = fc.constantFrom(
      "'",
      "E'",
      '"',
      '\\',
      '$$',
      '$t$',
      '--',
      '/*',
      '*/',
      '\n',
      ' ',
      ' x',
      '||$1',
      '||$1',
    );
    const texts = fc.sample(fc.string({ unit, maxLength: 7 }), { seed: 2, numRuns: 3000 });
    const counts = await Promise.all(
      texts.map(async (tail) => {
        const text = `select ''${tail}`;
        const described = await db.describe(text).catch(() => undefined);
        if (!described) return undefined;
        const values = described.parameterTypes.map(() => 'v');
        // The driver refuses a call whose values differ in number from the placeholders it found.
        await db.query(text, values, { prepare: false });
        return values.length;
      }),
    );
    expect(counts.filter((count) => count === 0).length).toBeGreaterThan(100);
    expect(counts.filter((count) => count === 1).length).toBeGreaterThan(50);
  });

  test('gives a query or a UsageError for any text', () => {
    const texts = fc.oneof(
      fc.string({ unit: fc.constantFrom(...pieces), maxLength: 30 }),
      fc.string({ unit: 'binary' }),
    );
    const survives = (text: string) => {
      for (const build of [() => sql.named(text, { a: 1 }), () => sql.positional(text, [1])]) {
        try {
          build();
        } catch (error) {
          expect(error).toBeInstanceOf(UsageError);
        }
      }
      if (!/[:$\0]/.test(text)) expect(sql.named(text).text).toBe(text);
    };
    fc.assert(fc.property(texts, survives), { seed: 3, numRuns: 3000 });
  });

  // A scanner that is quadratic on any of these would take minutes.
  test.each(['/*', "'", "e''\n", '$a', '$a$ $b$', '-', '[', ' ', '\\', 'a', "e'' "])(
    'finishes on a long run of %j',
    (unit) => {
      const text = unit.repeat(100_000);
      expect(sql.named(text).text.length).toBe(text.length);
    },
  );
});
