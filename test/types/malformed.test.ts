import fc from 'fast-check';
import { ConversionError, sql } from 'pqlane';
import { beforeAll, describe, expect, test } from 'vitest';
import { builtinOids } from '../../lib/types/builtin-types';
import { Refusal } from '../../lib/types/codec';
import { hstore, parseComposite } from '../../lib/types/codecs/record';
import { Mappings } from '../../lib/types/mappings';
import { builtinByOid } from '../../lib/types/pg-type';
import { failure, useDatabase } from '../support/database';
import { cases, SCHEMA } from './cases';
import { tamperer } from './support';

const database = useDatabase();
beforeAll(() => database.admin.script(SCHEMA));

/** A connection whose next answer to `query` has its value changed. It has run `query` before. */
async function corruptible() {
  const wire = await tamperer(database);
  const conn = await database.connect(wire.options);
  let calls = 0;
  return async (given: any, prepare: boolean, replace: (value: Buffer) => Buffer) => {
    // A text of its own, so that its statement cannot expire between the two runs.
    const query = sql`${given} -- ${sql.unsafe(`${calls++}`)}`;
    await conn.value(query);
    wire.replace = replace;
    return conn.value(query, { prepare }).finally(() => {
      wire.replace = undefined;
    });
  };
}

describe('through a proxy that corrupts a value', () => {
  const samples = cases().map((each) => {
    const [value] = fc.sample(each.values, { seed: 1, numRuns: 1 });
    const type = sql.unsafe(each.type);
    return {
      name: each.type,
      one: sql`select ${value}::${type} as v`,
      many: sql`select ${[value, null]}::${type}[] as v`,
    };
  });
  // Any prefix of these is a value too.
  const open = ['text', 'varchar', 'bytea', 'mood', 'inet', 'hstore'];

  test('truncated or padded binary is a ConversionError that names the column', async () => {
    const read = await corruptible();
    const changes = [
      (value: Buffer) => value.subarray(0, -1),
      (value: Buffer) => Buffer.concat([value, Buffer.of(1)]),
    ];
    for (const { name, one, many } of samples) {
      for (const query of open.includes(name) ? [many] : [one, many]) {
        for (const change of changes) {
          const error = await failure(read(query, true, change));
          expect(error, query.text).toBeInstanceOf(ConversionError);
          expect(error.column).toBe('v');
        }
      }
    }
  });

  test('random damage gives a value or a ConversionError', async () => {
    const read = await corruptible();
    const damage = fc.sample(fc.tuple(fc.nat(), fc.nat(255)), { seed: 2, numRuns: 8 });
    let refused = 0;
    for (const { many } of samples) {
      for (const [index, [place, byte]] of damage.entries()) {
        const change = (value: Buffer) =>
          value.fill(byte, place % value.length, (place % value.length) + 1);
        await read(many, index % 2 === 0, change).catch((error) => {
          expect(error, many.text).toBeInstanceOf(ConversionError);
          refused++;
        });
      }
    }
    expect(refused).toBeGreaterThan(samples.length);
  });

  test.each([
    ['1', '0x1'],
    ['1', '1e3'],
    ['1', ' 1'],
    ['1', ''],
    ['1::int8', '1.0'],
    ['1::float8', '0b1'],
    ['1::float8', ' '],
    ['1.0', '1.0.0'],
    ['true', 'yes'],
    ["''::bytea", '\\x1'],
    ["''::bytea", '\\9'],
    ["'1'::json", '{'],
    ['current_date', '2024-01'],
    ['now()', '2024-01-01 00:00'],
    ["'1 day'::interval", '1 fortnight'],
    ['point(1, 2)', '(1)'],
    ['array[1]', '{1'],
    ['array[1]', '{1}}'],
    ['array[1]', '{{1},2}'],
    ['array[1]', '{'.repeat(100_000)],
    ['int4range(1, 2)', '[1,2'],
    ["''::hstore", '"a"=>"b'],
    ["row('a', null)::tag", '(a,'],
    ["'a'", Buffer.of(0xc3)],
  ])('bad text for %s is a ConversionError, case %#', async (expression, text) => {
    const read = await corruptible();
    const error = await failure(
      read(sql.unsafe(`select ${expression} as v`), false, () => Buffer.from(text)),
    );
    expect(error).toBeInstanceOf(ConversionError);
    expect(error.column).toBe('v');
  });

  test('a time outside the day is refused', async () => {
    const read = await corruptible();
    for (const type of ['time', 'timetz']) {
      const query = sql.unsafe(`select '12:00'::${type}`);
      expect(await failure(read(query, true, (value) => value.fill(0xff, 0, 1)))).toBeInstanceOf(
        ConversionError,
      );
    }
  });
});

describe('the text parsers', () => {
  const options = [
    {},
    { int8: 'number', numeric: 'number', timestamp: 'string', date: 'date' },
  ] as const;
  const types = Object.values(builtinOids)
    .flat()
    .flatMap((oid) => builtinByOid(oid) ?? [])
    // All arrays share one parser.
    .filter(({ kind, name }) => kind !== 'array' || ['_text', '_int4', '_box'].includes(name));
  const parsers = new Set<(text: string) => unknown>([
    ...options.flatMap((each) => {
      const mappings = new Mappings(each);
      const mapped = types.filter((type) => mappings.decoder(type).binary);
      return mapped.map((type) => mappings.decoder(type).parse);
    }),
    hstore.parse,
    (text) => parseComposite(text, 2),
  ]);
  const pieces = [
    ...'{}[]()<>,;"\\=-+:. 019eTZPYMDHS@tf',
    'NULL',
    'empty',
    '=>',
    '\\x',
    ' BC',
    ' days',
    ' ago',
    'infinity',
    'NaN',
    '2024-02-29',
    ' 12:34:56',
    '9'.repeat(20),
  ];

  /** The parsers that fail on `text` by accident rather than by refusing it. */
  function accidents(text: string) {
    return [...parsers].flatMap((parse) => {
      try {
        return parse(text) === undefined ? ['no value'] : [];
      } catch (error: any) {
        return error instanceof Refusal || /JSON/.test(error.message) ? [] : [error];
      }
    });
  }

  test('give a value or a refusal for any text', () => {
    const literals = fc.oneof(...cases().map(({ values, literal }) => values.map(literal)));
    const piece = fc.constantFrom(...pieces);
    const damaged = fc
      .tuple(literals, fc.nat(40), fc.nat(2), piece)
      .map(([text, at, cut, inserted]) => text.slice(0, at) + inserted + text.slice(at + cut));
    const texts = fc.oneof(fc.string({ unit: piece }), damaged);
    fc.assert(
      fc.property(texts, (text) => void expect(accidents(text)).toEqual([])),
      { seed: 3, numRuns: 600 },
    );
  });

  // A parser that is quadratic on any of these would take minutes.
  test('finish on long and repetitive text', () => {
    for (const start of ['', '{"', '(', 'P', '@ ']) {
      for (const unit of ['1', '0', '\\', '"', '{', '1,', ' ', '1.', 'e1']) {
        expect(accidents(`${start}${unit.repeat(100_000)}!`)).toEqual([]);
      }
    }
  });
});
