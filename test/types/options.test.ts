// The mappings that make rows fit for JSON, and those that keep microseconds.
import fc from 'fast-check';
import { createPool, sql, t, UsageError } from 'pqlane';
import { Temporal } from 'temporal-polyfill';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { useDatabase } from '../support/database';
import { cellOf, refusalOf, rowsOf } from './support';

const database = useDatabase();

describe('intervals as strings', () => {
  const types = { interval: 'string' } as const;
  const int32 = fc.integer({ min: -(2 ** 31) + 1, max: 2 ** 31 - 2 });
  const part = fc.oneof(fc.constant(0), fc.integer({ min: -30, max: 30 }), int32);
  const microseconds = fc.oneof(part.map(BigInt), fc.bigInt(-(2n ** 62n), 2n ** 62n));
  const samples = fc.sample(fc.record({ months: part, days: part, microseconds }), {
    seed: 1,
    numRuns: 300,
  });

  test.each(['postgres', 'postgres_verbose', 'sql_standard', 'iso_8601'])(
    "are the server's own ISO 8601, and are written back exactly, under the style %s",
    async (IntervalStyle) => {
      const iso = await database.connect({ settings: { IntervalStyle: 'iso_8601' } });
      const expected = await iso.value(sql`select ${samples}::interval[]::text[]`);
      const db = await database.connect({ types, settings: { IntervalStyle } });
      expect(await cellOf(db, sql`select ${samples}::interval[]`)).toEqual(expected);
      const back = sql`select ${expected}::interval[]`.as(t.array(t.interval));
      expect(await db.value(back)).toEqual(samples);
    },
  );

  test('let a row be sent as JSON', async () => {
    const db = await database.connect({ types: { ...types, int8: 'string' } });
    const rows = await rowsOf(
      db,
      sql`select 1::int8 id, interval '1 day 2 hours' a, interval '0' b`,
    );
    expect(JSON.stringify(rows)).toBe('[{"id":"1","a":"P1DT2H","b":"PT0S"}]');
  });

  test('have a trait', async () => {
    const trait = t.interval.string();
    const query = sql`select ${trait.param('PT90M')} * 2`.as(trait);
    expect(await cellOf(await database.connect(), query)).toBe('PT3H');
  });
});

describe('timestamps as Temporal values', () => {
  const types = { timestamp: 'temporal' } as const;
  beforeEach(() => void vi.stubGlobal('Temporal', Temporal));
  afterEach(() => void vi.unstubAllGlobals());

  test.each([
    ['2024-02-29 12:34:56.789012', '2024-02-29T12:34:56.789012'],
    ['1969-12-31 23:59:59.999999', '1969-12-31T23:59:59.999999'],
    ['4713-01-01 00:00:00.000001 BC', '-004712-01-01T00:00:00.000001'],
    ['275760-09-13 00:00:00', '+275760-09-13T00:00:00'],
  ])('keep every microsecond of %s, in any time zone', async (text, iso) => {
    const db = await database.connect({ types, settings: { TimeZone: 'Asia/Kathmandu' } });
    const source = sql`select ${text}::timestamp at time zone 'UTC' zoned, ${text}::timestamp plain`;
    const [{ zoned, plain }] = await rowsOf(db, source);
    expect([zoned instanceof Temporal.Instant, plain instanceof Temporal.PlainDateTime]).toEqual([
      true,
      true,
    ]);
    const Row = t.object({ zoned: t.timestamptz.temporal(), plain: t.timestamp.temporal() });
    for (const query of [source, source.as(Row)]) {
      for (const prepare of [false, true, true]) {
        const row = await db.one<any>(query, { prepare });
        expect(JSON.stringify(row)).toBe(`{"zoned":"${iso}Z","plain":"${iso}"}`);
      }
    }

    const table = await database.table('zoned timestamptz, plain timestamp');
    await db.query(sql.insert(table, { zoned, plain }));
    await db.query(
      sql.insert(table, {
        zoned: Row.shape.zoned.param(zoned),
        plain: Row.shape.plain.param(plain),
      }),
    );
    await db.copyRows(table, ['zoned', 'plain'], [{ zoned, plain }]);
    const same = sql`select count(*)::int from ${sql.identifier(table)} natural join (${source}) s`;
    expect(await db.value(same)).toBe(3);
  });

  test('are found in arrays and ranges, and a Date can still be sent', async () => {
    const db = await database.connect({ types });
    const query = sql`select ${[new Date(1)]}::timestamptz[] list, tsrange('2024-01-01 0:0:0.000001', null) span`;
    const [{ list, span }] = await rowsOf(db, query);
    expect(`${list} ${span.lower}`).toBe('1970-01-01T00:00:00.001Z 2024-01-01T00:00:00.000001');
  });

  test('give the infinities as numbers, and refuse what Temporal cannot hold', async () => {
    const db = await database.connect({ types });
    const infinite = sql`select '-infinity'::timestamptz`;
    const trait = t.timestamptz.temporal();
    expect(await cellOf(db, infinite)).toBe(-Infinity);
    expect(await cellOf(db, infinite.as(trait.orInfinity()))).toBe(-Infinity);
    expect((await refusalOf(db, infinite.as(trait))).message).toContain('orInfinity');
    const far = await refusalOf(db, sql`select '275760-09-13 00:00:00.000001'::timestamp`);
    expect(far.message).toContain('outside the range of Temporal');
    const plain: any = Temporal.PlainDateTime.from('2024-01-01T00:00');
    expect(() => trait.param(plain)).toThrow('expected a Temporal.Instant');
  });

  test('are refused at once where there is no Temporal', () => {
    vi.stubGlobal('Temporal', undefined);
    expect(() => createPool(database.url, { types })).toThrow(UsageError);
    expect(() => t.timestamp.temporal()).toThrow('temporal-polyfill/global');
  });
});
