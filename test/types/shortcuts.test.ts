// Objects and flat arrays are encoded by ways of their own. Each must equal the general way, which
// `t.unknown.param` takes.
import fc from 'fast-check';
import { type Queryable, sql, t, toParam } from 'pqlane';
import { beforeAll, describe, expect, test } from 'vitest';
import { jsonFromNode } from '../support/child';
import { useDatabase } from '../support/database';

const database = useDatabase();
beforeAll(() =>
  database.admin.script(`create extension hstore;
    create type pair as (a float8, b json);
    create domain document as json;
    create domain small_list as int4[] check (cardinality(value) < 4)`),
);

const SEEDED = { seed: 14, numRuns: 150 };

/** The server's text for a parameter, or how it was refused. */
async function outcome(db: Queryable, make: () => unknown, type: string): Promise<unknown> {
  try {
    return await db.value(`select $1::${type}::text`, [make()]);
  } catch (error: any) {
    return { refused: error.code ?? error.name, reason: error.message.split(': ').at(-1) };
  }
}

function agrees(values: fc.Arbitrary<unknown>, type: string): Promise<void> {
  const property = fc.asyncProperty(values, async (value) => {
    const general = await outcome(database.admin, () => t.unknown.param(value), type);
    expect(await outcome(database.admin, () => value, type)).toEqual(general);
  });
  return fc.assert(property, SEEDED);
}

const text = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary' }),
  fc.string({ minLength: 60, maxLength: 90 }),
  fc.constantFrom('\ud800', 'a\0', 'NULL', '', '__proto__', '\x7f', '1'),
);
const number = fc.oneof(
  fc.double(),
  fc.integer(),
  fc.nat().map((cents) => cents / 100),
  fc.nat(100_000).map((mills) => mills / 1000),
);
const odd = fc.oneof(
  fc.date(),
  fc.bigInt(),
  fc.constantFrom(undefined, -0, new Set([1]), Buffer.of(1), { toJSON: () => [1] }),
  fc.constantFrom(undefined, 'converted').map((value) => ({ [toParam]: () => value })),
);
const { tree, object } = fc.letrec<Record<string, unknown>>((tie) => ({
  tree: fc.oneof(
    { maxDepth: 3 },
    { arbitrary: fc.oneof(text, number, fc.boolean(), fc.constant(null)), weight: 8 },
    { arbitrary: odd, weight: 1 },
    { arbitrary: tie('object'), weight: 2 },
    { arbitrary: fc.array(tie('tree'), { maxLength: 3 }), weight: 2 },
  ),
  object: fc.dictionary(text, tie('tree'), { maxKeys: 4, noNullPrototype: true }),
}));

describe('an object', () => {
  const pair = fc.record({ a: number, b: tree }, { noNullPrototype: true });
  const bound = fc.option(fc.date());
  test.each<[string, fc.Arbitrary<unknown>]>([
    ['json', object],
    ['document', fc.array(object, { maxLength: 3 })],
    ['json[]', fc.array(object, { maxLength: 3 })],
    ['pair', pair],
    ['pair[]', fc.array(pair, { maxLength: 3 })],
    ['tstzrange', fc.record({ lower: bound, upper: bound })],
    ['hstore', fc.dictionary(text, fc.option(text), { maxKeys: 3 })],
    ['text', object],
  ])('means the same as %s', (type, values) => agrees(values, type));

  test('of plain data is written as JSON.stringify writes it', () => {
    const data = fc.array(fc.oneof(fc.jsonValue(), text, number.filter(Number.isFinite)));
    const property = fc.asyncProperty(data, async (items) => {
      const value = { items };
      const written = await database.admin.one(
        sql`select ${value}::json::text as bare, ${sql.json(value)}::text as wrapped`,
      );
      expect(written).toEqual({ bare: JSON.stringify(value), wrapped: JSON.stringify(value) });
    });
    return fc.assert(property, SEEDED);
  });

  test('may be far larger than the storage that is kept for it', async () => {
    const value = { at: new Date(0), rows: Array(30_000).fill({ é: 'ü'.repeat(9), n: 0.5 }) };
    expect(await outcome(database.admin, () => value, 'json')).toBe(JSON.stringify(value));
  });

  test('has each getter read once, and a getter may write JSON itself', async () => {
    let reads = 0;
    const value = {
      first: 'kept',
      get count() {
        sql.json({ other: 'document' });
        return ++reads;
      },
    };
    expect(await outcome(database.admin, () => value, 'json')).toBe('{"first":"kept","count":1}');
  });
});

describe('a flat array', () => {
  const edges = [15, 31, 32, 53].flatMap((bits) => [2 ** bits, -(2 ** bits), 2 ** bits - 1]);
  const items = [
    fc.integer({ min: -40_000, max: 40_000 }),
    fc.integer(),
    fc.maxSafeInteger(),
    fc.double(),
    fc.bigInt({ min: -(2n ** 63n) - 1n, max: 2n ** 63n }),
    fc.constantFrom<unknown>(...edges, -0, 0.5, null, 1n, '1'),
    text,
  ];
  const lists = fc.oneof(
    ...items.map((item) => fc.array<unknown>(item, { maxLength: 5 })),
    fc.int32Array(),
    fc.float64Array(),
  );
  test.each(['int2[]', 'int4[]', 'int8[]', 'float8[]', 'text[]', 'small_list', 'json'])(
    'means the same as %s',
    (type) => agrees(lists, type),
  );

  test('has its own delimiter', async () => {
    const boxes = ['(1,1),(0,0)', '(2,2),(0,0)'];
    expect(await outcome(database.admin, () => boxes, 'box[]')).toBe(`{${boxes.join(';')}}`);
  });

  test('and an object can be written into a COPY', async () => {
    const query = sql`copy (select ${[-0, 1.5]}::float8[], ${{ é: 1 }}::json) to stdout`;
    const chunks = await database.admin.copyTo(query).toArray();
    expect(Buffer.concat(chunks).toString()).toBe('{-0,1.5}\t{"é":1}\n');
  });
});

test('JSON.rawJSON is written as it is', async () => {
  const flags = 'rawJSON' in JSON ? [] : ['--harmony-json-parse-with-source'];
  const script = `import { connect, sql } from 'pqlane';
    const db = await connect(url);
    const raw = JSON.rawJSON('12345678901234567890');
    const values = [{ x: raw }, sql.json({ x: raw }), [raw], raw];
    const texts = values.map((value) => db.value(sql\`select \${value}::json::text\`));
    console.log(JSON.stringify(await Promise.all(texts)));`;
  const digits = '12345678901234567890';
  const texts = [`{"x":${digits}}`, `{"x":${digits}}`, `[${digits}]`, digits];
  expect(await jsonFromNode(script, { url: database.url, flags })).toEqual(texts);
});
