// Built queries reuse their templates. Whatever was built before, each must get its own text and values.
import fc from 'fast-check';
import { type Query, sql } from 'pqlane';
import { expect, test } from 'vitest';

/** A way to build a query, and its text with each placeholder replaced by `<value>`. */
type Recipe = { build: () => Query; filled: string };

const fill = ({ text, values }: Query) => text.replace(/\$(\d+)/g, (_, n) => `<${values[n - 1]}>`);

const value = fc.nat(99);
const name = fc.constantFrom('a', 'b', 'c"d');
const quoted = (key: string) => `"${key.replace('"', '""')}"`;

const { recipe } = fc.letrec<{ recipe: Recipe }>((tie) => ({
  recipe: fc.oneof(
    { maxDepth: 3 },
    value.map((n) => ({ build: () => sql`${n}`, filled: `<${n}>` })),
    name.map((key) => ({ build: () => sql.identifier(key), filled: quoted(key) })),
    name.map((key) => ({ build: () => sql.unsafe(`'${key}'`), filled: `'${key}'` })),
    fc.array(value, { minLength: 1, maxLength: 3 }).map((list) => ({
      build: () => sql.list(list),
      filled: list.map((n) => `<${n}>`).join(', '),
    })),
    fc.tuple(tie('recipe'), value, tie('recipe')).map(([left, n, right]) => ({
      build: () => sql`(${left.build()} ${n} ${right.build()})`,
      filled: `(${left.filled} <${n}> ${right.filled})`,
    })),
    fc.tuple(tie('recipe'), value).map(([x, y]) => ({
      build: () => sql.named(':x :y :x :z :y', { x: x.build(), y, z: y + 1 }),
      filled: `${x.filled} <${y}> ${x.filled} <${y + 1}> <${y}>`,
    })),
    fc.tuple(fc.array(tie('recipe'), { maxLength: 3 }), tie('recipe')).map(([parts, between]) => ({
      build: () =>
        sql.join(
          parts.map((part) => part.build()),
          between.build(),
        ),
      filled: parts.map((part) => part.filled).join(between.filled),
    })),
  ),
}));

test('nested fragments give the same text and values however often they are built', () => {
  const property = fc.property(recipe, ({ build, filled }) => {
    expect([fill(build()), fill(build())]).toEqual([filled, filled]);
  });
  fc.assert(property, { seed: 14, numRuns: 1000 });
});

test('sql.insert puts each value under its column, whatever keys the rows have', () => {
  const cell = fc.oneof(value, fc.constantFrom(null, sql.default));
  const rows = fc.array(fc.dictionary(name, cell), { minLength: 1, maxLength: 4 });
  const property = fc.property(rows, (given) => {
    const keys = [...new Set(given.flatMap(Object.keys))];
    const cellOf = (item: unknown) =>
      item === undefined || item === sql.default ? 'default' : `<${item}>`;
    const tuples = given.map((row) => keys.map((key) => cellOf(row[key])).join(', ') || 'default');
    const columns = keys.length > 0 ? ` (${keys.map(quoted).join(', ')})` : '';
    expect(fill(sql.insert('t', given))).toBe(
      `insert into "t"${columns} values (${tuples.join('), (')})`,
    );
  });
  fc.assert(property, { seed: 14, numRuns: 500 });
});

test('queries stay right when there are too many to remember', () => {
  const early = sql`${sql.identifier('a')} = ${1}`;
  for (let n = 0; n < 400; n++) {
    const long = `${n}`.repeat(20_000);
    expect(fill(sql`${early} ${sql.unsafe(long)} ${n}`)).toBe(`"a" = <1> ${long} <${n}>`);
  }
});
