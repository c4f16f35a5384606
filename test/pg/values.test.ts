import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { range } from '../support/database';
import { compare, ours, outcome, theirs, useDrivers } from './differential';

const { target, same, driver } = useDrivers();

/** The first run is unprepared, the second prepares, and later ones may come in binary. */
async function thrice(client: any, query: unknown, values?: unknown[]) {
  const results: any[] = [];
  for (const _ of range(3)) results.push(await client.query(query, values));
  return results;
}

function inZone(zone: string) {
  vi.stubEnv('TZ', zone);
  onTestFinished(() => void vi.unstubAllEnvs());
}

const MOMENTS = [
  ...['2024-02-29 12:34:56.789123', '1999-12-31 23:59:59.999999', '1969-12-31 23:59:59.0005'],
  ...['2024-03-10 02:30', '2024-11-03 01:30', '1883-11-18 12:01', '0050-06-01 01:02:03'],
  ...['0100-01-01 00:00', '0044-03-15 12:00 BC', '0001-02-28 00:00 BC', '10000-01-01 00:00'],
  ...['275760-09-12 00:00', '294276-01-01 00:00', 'infinity', '-infinity'],
];
const STRINGS = ['', 'plain', 'NULL', ' a "b" \\ {c}, ', "it's", 'Zoë 山田 🎉', 'x'.repeat(5000)];

const SAMPLES: Record<string, string[]> = {
  bool: ['t', 'f'],
  int2: ['0', '-32768', '32767'],
  int4: ['0', '-2147483648', '2147483647'],
  int8: ['0', '-9223372036854775808', '9223372036854775807'],
  oid: ['0', '4294967295'],
  float4: ['0.1', '-0', 'NaN', 'Infinity', '-Infinity', '1e-45', '3.4e38', '16777216'],
  float8: ['0.1', '-0', 'NaN', 'Infinity', '-Infinity', '5e-324', '1e21', '0.30000000000000004'],
  numeric: ['0.00', '-1.50', 'NaN', 'Infinity', '1e-20', '123456789012345678901234567890.1'],
  money: ['12.34'],
  text: STRINGS,
  varchar: STRINGS,
  'char(8)': ['', 'ab'],
  name: ['pg_class'],
  '"char"': ['r'],
  uuid: ['A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'],
  bytea: ['\\x', '\\x00ff7f5c'],
  json: ['{"a": [1, null], "a": 2}', 'null', '"é"', '12345678901234567890'],
  jsonb: ['{"__proto__": {"b": 1.10}}', 'null', '[]'],
  date: ['2024-02-29', '0050-06-01', '0044-03-15 BC', '10000-01-01', 'infinity', '-infinity'],
  timestamp: MOMENTS,
  timestamptz: MOMENTS,
  time: ['00:00', '24:00', '12:34:56.7'],
  timetz: ['12:34:56.000001+05:30', '00:00-08'],
  interval: ['0', '1 year 2 mons -3 days 04:05:06.789'],
  point: ['(1.5,-2)'],
  circle: ['<(1,2),3>'],
  inet: ['10.0.0.1/8'],
  int4range: ['[1,5)', 'empty'],
  'bit(3)': ['101'],
  tsvector: ['a b'],
};

describe('values out', () => {
  for (const [type, samples] of Object.entries(SAMPLES)) {
    same(`${type} and its arrays`, async ({ connect }) => {
      inZone('America/New_York');
      const client = await connect({ options: '-c timezone=Asia/Kathmandu' });
      const values = [[...samples, null]];
      const each = `select x::${type} from unnest($1::text[]) x`;
      const all = `$1::text[]::${type}[]`;
      const arrays = `select ${all} a, array[${all}, ${all}] b, '{}'::${type}[] c,
        array_fill((${all})[1], array[2], array[0]) d`;
      const raw = { getTypeParser: () => (text: string) => `<${text}>` };
      return [
        await thrice(client, each, values),
        await thrice(client, arrays, values),
        await thrice(client, { text: each, types: raw }, values),
      ];
    });
  }

  test.each(['UTC', 'Australia/Lord_Howe', 'America/Sao_Paulo'])('timestamps in %s', (zone) => {
    inZone(zone);
    const text = `select t, t::timestamp as local, t::date as day from generate_series(0, 1999) n,
      lateral (select timestamptz '1850-01-01Z' + n * interval '877:13:07.001001') s(t)`;
    return compare(target, async ({ connect }) =>
      (await thrice(await connect(), text)).map(({ rows }) => JSON.stringify(rows)),
    );
  });

  same('odd column names, and none', async ({ connect }) => {
    const client = await connect();
    const text = 'select 1 a, 2 a, 3 "__proto__", 4 "a""b`\\", 5 "1", 6';
    const results = [
      ...(await thrice(client, text)),
      ...(await thrice(client, { text, rowMode: 'array' })),
      ...(await thrice(client, 'select')),
    ];
    return results.map(({ rows }) => JSON.stringify(rows));
  });

  same('types of your own come as text', async ({ connect }) => {
    const client = await connect();
    await client.query(`create type pg_temp.mood as enum ('ok');
      create domain pg_temp.small as int; create type pg_temp.pair as (a int, b text)`);
    const text = `select 'ok'::pg_temp.mood m, '{ok}'::pg_temp.mood[] ms, 1::pg_temp.small s,
      (1, 'x')::pg_temp.pair p, row(1, 2) r`;
    return (await thrice(client, text)).map(({ rows }) => rows);
  });

  test('a warm query with default parsers is read in binary', async () => {
    const client = await driver.connect();
    // The addon leaves the text of so late a year to pg's parser, which calls parseFloat.
    const text = `select timestamptz '10000-01-01 00:00:00.5Z' at, '{a}'::text[] tags, 1.5 n, '{}'::jsonb j, $1::int i`;
    const parsed = vi.spyOn(globalThis, 'parseFloat');
    onTestFinished(() => parsed.mockRestore());
    await thrice(client, text, [1]);
    expect(parsed).toHaveBeenCalled();
    parsed.mockClear();
    const { rows } = await client.query(text, [1]);
    expect(parsed).not.toHaveBeenCalled();
    expect(rows).toEqual([{ at: expect.any(Date), tags: ['a'], n: '1.5', j: {}, i: 1 }]);
  });
});

describe('parsers', () => {
  same('the module, the client and the query each have a say', async ({ pg, connect }) => {
    const text = "select 1::int4 a, 2::int8 b, timestamptz '2024-01-01Z' c, true d";
    const client = await connect();
    const seen = await thrice(client, text);
    const stock = pg.types.getTypeParser(1184);
    pg.types.setTypeParser(1184, (value: string) => `module ${value}`);
    seen.push(...(await thrice(client, text).finally(() => pg.types.setTypeParser(1184, stock))));
    client.setTypeParser(20, BigInt);
    client.setTypeParser(16, 'text', (value: string) => `client ${value}`);
    seen.push(...(await thrice(client, text)));
    const types = { getTypeParser: (oid: number, format: string) => () => `${oid} ${format}` };
    seen.push(...(await thrice(client, { text, types })), await client.query(text));
    seen.push(await (await connect({ types })).query(text), client.getTypeParser(20) === BigInt);
    return seen;
  });

  same('queries that share a text keep their own parsers', async ({ pool }) => {
    const db = pool({ max: 1 });
    const typesFor = (n: number) => ({ getTypeParser: () => (text: string) => `${n}:${text}` });
    const query = (n: number) =>
      db.query({ text: 'select $1::int n', values: [n], types: n % 3 ? typesFor(n) : undefined });
    return (await Promise.all(range(100).map(query))).map(({ rows }) => rows);
  });

  same('a parser that throws fails only its query', async ({ connect }) => {
    const client = await connect();
    const types = { getTypeParser: () => () => JSON.parse('{') };
    return [
      await outcome(client.query({ text: 'select 1', types })),
      await client.query('select 2'),
    ];
  });

  same('defaults.parseInt8', async ({ pg, connect }) => {
    const client = await connect();
    const text = "select 1::int8 a, '{2}'::int8[] b";
    pg.defaults.parseInt8 = true;
    const numbers = await thrice(client, text);
    pg.defaults.parseInt8 = false;
    return [numbers, await thrice(client, text)];
  });
});

describe('values in', () => {
  const echo = (client: any, value: unknown, type = 'text') =>
    outcome(async () => (await client.query(`select $1::${type} v`, [value])).rows[0].v);

  same('every kind of value', async ({ connect }) => {
    inZone('Asia/Kolkata');
    const client = await connect();
    const circular: any = { toPostgres: () => circular };
    const bytes = new Uint16Array([1, 2, 65_535]).subarray(1);
    const values = [
      ...[null, undefined, true, 0, -0, 1.5, -1e21, 2 ** 53, NaN, -Infinity, 10n ** 20n],
      ...[...STRINGS, 'lone \ud800', Symbol('s'), { a: [1, undefined], d: new Date(0) }, new Map()],
      ...[new Date(0), new Date(-1e14), new Date('0001-01-01'), new Date(-3e12), new Date(8.64e15)],
      ...[[], [1, null, undefined], [[STRINGS]], [new Date(0), { a: '"' }], [Buffer.of(0), bytes]],
      ...[{ toPostgres: (prepare: any) => prepare([1]) }, { toPostgres: () => null }, circular],
      ...[Buffer.from('abc'), { big: 1n }],
    ];
    const seen: unknown[] = [];
    for (const value of values) seen.push(await echo(client, value));
    for (const value of [Buffer.from(range(256)), Buffer.alloc(0), bytes]) {
      seen.push(await echo(client, value, 'bytea'));
    }
    seen.push(await echo(client, [1], 'jsonb'), await echo(client, 1.5, 'int'));
    const { code, message } = await echo(client, 'a\0b');
    return [seen, code, message, (await echo(client, new Date(NaN), 'date')).message];
  });

  same('defaults.parseInputDatesAsUTC', async ({ pg, connect }) => {
    inZone('Asia/Kolkata');
    const client = await connect();
    pg.defaults.parseInputDatesAsUTC = true;
    const sent = [await echo(client, new Date(1e12)), await echo(client, new Date(-1e14))];
    pg.defaults.parseInputDatesAsUTC = false;
    return sent;
  });

  same('random values', async ({ connect }) => {
    const client = await connect();
    const anything = fc.anything({ withDate: true, withBigInt: true, stringUnit: 'grapheme' });
    const seen: unknown[] = [];
    for (const value of fc.sample(anything, { seed: 8, numRuns: 300 })) {
      seen.push(await echo(client, value));
    }
    return seen;
  });

  test('the escape functions', () => {
    fc.assert(
      fc.property(fc.string({ unit: fc.constantFrom(...'a\'"\\$& ') }), (text) => {
        expect(ours.escapeLiteral(text)).toBe(theirs.escapeLiteral(text));
        expect(ours.escapeIdentifier(text)).toBe(theirs.escapeIdentifier(text));
      }),
      { seed: 8 },
    );
    expect(ours.escapeLiteral(null)).toBe(theirs.escapeLiteral(null));
  });
});
