import fc from 'fast-check';
import { type Connection, type Query, sql, t } from 'pqlane';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { useDatabase } from '../support/database';
import { type Case, cases, optionCases, SCHEMA } from './cases';
import { cellOf, rowsOf, tamperer } from './support';

const database = useDatabase();
const latin1 = useDatabase("encoding 'LATIN1' locale 'C'");
beforeAll(() => Promise.all([database, latin1].map(({ admin }) => admin.script(SCHEMA))));

/** Writes values alone and in an array, with and without their trait, and reads them both ways. */
async function check(conn: Connection, each: Case, seed: number, numRuns: number) {
  const { trait, literal } = each;
  const type = sql.unsafe(each.type);
  const values = [...each.edges, ...fc.sample(each.values, { seed, numRuns })];
  const rows = values.map((value) =>
    [value, trait.param(value), literal(value)].map((given) => sql`${given}::${type}`),
  );
  const table = sql`(values ${sql.values(rows)}) as given (plain, typed, literal)`;

  const printed = await conn.all(sql`select plain::text, typed::text, literal::text from ${table}`);
  expect(
    printed.map((row) => row.plain),
    each.type,
  ).toEqual(printed.map((row) => row.literal));
  expect(
    printed.map((row) => row.typed),
    each.type,
  ).toEqual(printed.map((row) => row.literal));

  const read = sql`select literal from ${table}`;
  const expected = values.map((value) => ({ literal: value }));
  expect(await rowsOf(conn, read), each.type).toEqual(expected);
  expect(await rowsOf(conn, read.as(t.object({ literal: trait }))), each.type).toEqual(expected);

  const array = [null, ...values];
  const List = t.array(trait.nullable());
  const select = (value: unknown): Query => sql`select ${value}::${type}[]`;
  expect(await cellOf(conn, select(array)), each.type).toEqual(array);
  expect(await cellOf(conn, select(List.param(array)).as(List)), each.type).toEqual(array);
}

describe('what is written is what the server holds, and what is read in text and in binary', () => {
  test.each(cases())('$type', async (each) => check(await database.connect(), each, 1, 100));

  test.each(optionCases)('$type with $types', async (each) =>
    check(await database.connect({ types: each.types }), each, 2, 100),
  );
});

describe('values do not depend on settings', () => {
  const sensitive = /time|date|tstz|interval|bytea|float|point|entry/;
  test.each([
    ['America/New_York', 'Asia/Kathmandu', 'SQL, DMY', 'sql_standard', 'escape'],
    ['Pacific/Kiritimati', 'Europe/Amsterdam', 'German', 'iso_8601', 'hex'],
    ['Australia/Lord_Howe', 'America/St_Johns', 'Postgres, MDY', 'postgres_verbose', 'escape'],
    ['Asia/Kolkata', 'Africa/Monrovia', 'ISO, YMD', 'postgres', 'hex'],
  ])(
    'process in %s, session in %s, %s, %s, %s',
    async (zone, TimeZone, DateStyle, IntervalStyle, bytea_output) => {
      vi.stubEnv('TZ', zone);
      onTestFinished(() => void vi.unstubAllEnvs());
      expect(new Date(1e12).getTimezoneOffset()).not.toBe(0);
      const settings = { TimeZone, DateStyle, IntervalStyle, bytea_output, extra_float_digits: -3 };
      const conn = await database.connect({ settings });
      for (const each of cases()) if (sensitive.test(each.type)) await check(conn, each, 3, 60);
      for (const each of optionCases.filter(({ type }) => sensitive.test(type))) {
        await check(await database.connect({ settings, types: each.types }), each, 4, 30);
      }
    },
  );

  test('on a LATIN1 database', async () => {
    const conn = await latin1.connect();
    for (const each of cases(true)) await check(conn, each, 5, 15);
    expect(await conn.one('select octet_length($1::text) as "größe"', ['é'])).toEqual({ größe: 1 });
    await expect(conn.value('select $1::text', ['€'])).rejects.toMatchObject({ code: '22P05' });
  });
});

describe('binary', () => {
  const textOnly = ['inet', 'hstore', 'tag', 'entry'];

  test('is used for each type that has a decoder, and for arrays of it', async () => {
    const wire = await tamperer(database);
    const conn = await database.connect(wire.options);
    for (const { type } of cases()) {
      for (const name of [type, `${type}[]`]) {
        await conn.value(`select null::${name}`);
        await conn.value(`select null::${name}`);
        expect(wire.binary, name).toBe(!textOnly.includes(type));
      }
    }
  });

  test('is not used when one column has no binary form', async () => {
    const conn = await database.connect();
    const query = sql`select 1 as n, array[makeaclitem(0, 10, 'SELECT', false)] as acl, 'a=>b'::hstore as h`;
    expect(await rowsOf(conn, query)).toEqual([
      { n: 1, acl: [expect.stringMatching(/^=r\//)], h: { a: 'b' } },
    ]);
  });

  test('gives a float4 the digits that the server prints', async () => {
    const conn = await database.connect();
    const count = Number(process.env.PQLANE_TEST_FLOATS ?? 50_000);
    const bits = new Uint32Array(count).map((_, i) => Math.imul(i, 2_654_435_761));
    // The gap below a power of two is half of the one above it.
    const powers = new Uint32Array(255 * 3).map((_, i) => (Math.floor(i / 3) << 23) + (i % 3) - 1);
    const query = 'select v, v::text from unnest($1::float4[]) as v';
    await conn.all(query, [[]]);
    for (const { buffer } of [bits, powers]) {
      const rows = await conn.all(query, [new Float32Array(buffer)], { rowMode: 'array' });
      expect(rows.length).toBe(buffer.byteLength / 4);
      expect(rows.filter(([value, text]) => !Object.is(value, Number(text)))).toEqual([]);
    }
  });
});
