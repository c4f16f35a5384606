// For each type: values of it, and SQL literals for them that owe nothing to the driver's own codecs.
import fc from 'fast-check';
import { type Trait, t } from 'pqlane';

export interface Case {
  type: string;
  trait: Trait<any>;
  values: fc.Arbitrary<any>;
  literal: (value: any) => string;
  /** Values that are always among those tried. */
  edges: unknown[];
}

/** The types that the cases use besides the built-in ones. */
export const SCHEMA = `
  create extension hstore;
  create type mood as enum ('sad', 'so "so"', 'NULL', 'é,{}');
  create domain amount as int8;
  create type floatrange as range (subtype = float8);
  create type textrange as range (subtype = text, collation = "C");
  create type tag as (label text, mood mood);
  create type entry as (id int4, at timestamptz, tags tag[], data bytea, span interval)`;

const pad = (value: number, width = 2) => String(value).padStart(width, '0');
const float = (value: number) => (Object.is(value, -0) ? '-0' : String(value));
const quoted = (text: string) => `"${text.replaceAll('\\', '\\\\').replaceAll('"', '\\"')}"`;
const orNull = <T>(values: fc.Arbitrary<T>) => fc.option(values, { nil: null });
const record = <T extends object>(model: { [K in keyof T]: fc.Arbitrary<T[K]> }) =>
  fc.record(model, { noNullPrototype: true });

function dayLiteral(date: Date, rest = '') {
  const year = date.getUTCFullYear();
  const day = `${pad(date.getUTCMonth() + 1)}-${pad(date.getUTCDate())}${rest}`;
  return year > 0 ? `${pad(year, 4)}-${day}` : `${pad(1 - year, 4)}-${day} BC`;
}
const clockOf = (date: Date) => date.toISOString().slice(-13, -1);
const momentLiteral = (value: Date | number) =>
  typeof value === 'number' ? String(value) : dayLiteral(value, ` ${clockOf(value)}+00`);

const dates = fc.oneof(
  fc.date({ min: new Date('-004712-01-01'), noInvalidDate: true }),
  fc.date({ min: new Date('-000100-01-01'), max: new Date('2100-01-01'), noInvalidDate: true }),
  fc.date({ min: new Date('1880-01-01'), max: new Date('2040-01-01'), noInvalidDate: true }),
);
const dateEdges = [
  ...['0000-12-31T23:59:59.999Z', '0001-01-01T00:00:00Z', '0050-02-03T04:05:06Z', '0000-02-29'],
  ...['1969-12-31T23:59:59.999Z', '1999-12-31T23:59:59.001Z', '+010000-01-01T00:00:00Z'],
  ...['2024-03-10T07:30:00Z', '2024-11-03T05:30:00Z', '+275760-09-13T00:00:00Z'],
].map((text) => new Date(text));
const midnight = (date: Date) => new Date(new Date(date).setUTCHours(0, 0, 0, 0));
const isoMicroseconds = (date: Date, rest = 0) =>
  dayLiteral(date, `T${clockOf(date)}${pad(rest, 3)}Z`);

const times = fc
  .tuple(fc.nat(86_399), fc.oneof(fc.constant(0), fc.nat(999_999)))
  .map(([seconds, fraction]) => {
    const clock = clockOf(new Date(seconds * 1000)).slice(0, 8);
    return fraction ? `${clock}.${pad(fraction, 6).replace(/0+$/, '')}` : clock;
  });
const zones = fc.constantFrom('+00', '-08', '+05:30', '-03:30', '+15:59:59', '-00:00:01');

const numerics = fc
  .tuple(fc.boolean(), fc.bigInt(0n, 10n ** 40n), fc.nat(45), fc.nat(9))
  .map(([negative, digits, scale, zeros]) => {
    const all = String(digits * 10n ** BigInt(zeros)).padStart(scale + 1, '0');
    const text = scale > 0 ? `${all.slice(0, -scale)}.${all.slice(-scale)}` : all;
    return negative && digits > 0n ? `-${text}` : text;
  });

// PostgreSQL 14 reads and prints at most 2^31 hours.
const MOST_MICROSECONDS = 2n ** 62n;
const oftenZero = <T>(zero: T, ...others: fc.Arbitrary<T>[]) =>
  fc.oneof(fc.constant(zero), ...others);
const intervalPart = oftenZero(
  0,
  fc.integer({ min: -30, max: 30 }),
  fc.integer({ min: 1 - 2 ** 31 }),
);
const intervals = record({
  months: intervalPart,
  days: intervalPart,
  microseconds: oftenZero(
    0n,
    fc.bigInt(-2_000_000n, 2_000_000n),
    fc.bigInt(-MOST_MICROSECONDS, MOST_MICROSECONDS),
  ),
});
function intervalLiteral({ months, days, microseconds }: any) {
  const [sign, size] = microseconds < 0n ? ['-', -microseconds] : ['', microseconds];
  const seconds = `${(size / 1_000_000n) % 60n}.${pad(Number(size % 1_000_000n), 6)}`;
  const time = [`${size / 3_600_000_000n}H`, `${(size / 60_000_000n) % 60n}M`, `${seconds}S`];
  return `P${months}M${days}DT${time.map((part) => sign + part).join('')}`;
}

const doubles = fc.double();
const finite = fc.double({ noNaN: true, min: -1e100, max: 1e100 });
const points = record({ x: doubles, y: doubles });
const point = ({ x, y }: any) => `(${float(x)},${float(y)})`;
const somePoints = fc.array(points, { minLength: 1, maxLength: 5 });

/** Ranges between two different values, with any kind of bounds. */
function ranges<T>(bounds: fc.Arbitrary<T>, discrete: boolean) {
  const pairs = fc
    .tuple(bounds, bounds)
    .filter(([a, b]) => a < b || b < a)
    .map(([a, b]) => (a < b ? [a, b] : [b, a]));
  const flag = fc.boolean();
  return fc
    .tuple(pairs, flag, flag, fc.nat(4), fc.nat(4))
    .map(([[a, b], left, right, hasLower, hasUpper]) => ({
      lower: hasLower ? a : null,
      upper: hasUpper ? b : null,
      lowerInclusive: hasLower > 0 && (discrete || left),
      upperInclusive: hasUpper > 0 && !discrete && right,
      empty: false,
    }));
}
const EMPTY = {
  lower: null,
  upper: null,
  lowerInclusive: false,
  upperInclusive: false,
  empty: true,
};
const rangeLiteral = (literal: Case['literal']) => (range: any) => {
  const [lower, upper] = [range.lower, range.upper].map((bound) =>
    bound === null ? '' : quoted(literal(bound)),
  );
  if (range.empty) return 'empty';
  return `${range.lowerInclusive ? '[' : '('}${lower},${upper}${range.upperInclusive ? ']' : ')'}`;
};
const multiranges = fc
  .uniqueArray(fc.integer(), { maxLength: 8 })
  .map((bounds) =>
    bounds
      .sort((a, b) => a - b)
      .flatMap((upper, i) =>
        i % 2
          ? [{ ...EMPTY, lower: bounds[i - 1], upper, lowerInclusive: true, empty: false }]
          : [],
      ),
  );

const arrayLiteral = (literal: Case['literal']) => (items: unknown[]) =>
  `{${items.map((item) => (item === null ? 'null' : quoted(literal(item))))}}`;
const rowLiteral = (literals: Record<string, Case['literal']>) => (row: any) =>
  `(${Object.entries(literals).map(([key, literal]) => (row[key] === null ? '' : quoted(literal(row[key]))))})`;

/** Every case. With `latin1`, text keeps to the characters of that encoding. */
export function cases(latin1 = false): Case[] {
  const awkward = fc.constantFrom(...'"\\\',{}()[]=> \n\té', 'NULL');
  const anyUnit = latin1
    ? fc.integer({ min: 1, max: 255 }).map((code) => String.fromCharCode(code))
    : fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }).filter((unit) => unit !== '\0');
  const texts = fc.oneof(fc.string(), fc.string({ unit: fc.oneof(awkward, anyUnit) }));
  const bytes = fc.uint8Array().map((array) => Buffer.from(array));
  const hex = (value: Buffer) => `\\x${value.toString('hex')}`;
  const int8s = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);
  const labels = ['sad', 'so "so"', 'NULL', 'é,{}'];
  const moods = fc.constantFrom(...labels);
  const { object: jsonObjects } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      texts,
      fc.boolean(),
      fc.constant(null),
      finite.map((n) => n + 0),
      fc.array(tie('value'), { maxLength: 3 }),
      tie('object'),
    ),
    object: fc.dictionary(texts, tie('value'), { maxKeys: 3, noNullPrototype: true }),
  }));
  const Tag = t.object({ mood: t.enum(labels).nullable(), label: t.text.nullable() });
  const tagLiteral = rowLiteral({ label: String, mood: String });
  const tags = record({ label: orNull(texts), mood: orNull(moods) });

  const of = (
    type: string,
    trait: Trait<any>,
    values: fc.Arbitrary<any>,
    literal: Case['literal'] = String,
    edges: unknown[] = [],
  ): Case => ({ type, trait, values, literal, edges });
  const floatEdges = [0.1, -0, Number.NaN, Infinity, -Infinity];
  const moments = [...dateEdges, Infinity, -Infinity];
  return [
    of('bool', t.bool, fc.boolean()),
    of('int2', t.int2, fc.integer({ min: -32768, max: 32767 }), String, [-32768, 32767]),
    of('int4', t.int4, fc.integer(), String, [-1, -(2 ** 31), 2 ** 31 - 1]),
    of('int8', t.int8, int8s, String, [-1n, -(2n ** 32n), -(2n ** 63n), 2n ** 63n - 1n]),
    of('oid', t.oid, fc.integer({ min: 0, max: 2 ** 32 - 1 }), String, [0, 2 ** 32 - 1]),
    of(
      'float4',
      t.float4,
      fc
        .tuple(fc.integer({ min: -999_999, max: 999_999 }), fc.integer({ min: -30, max: 0 }))
        .map(([digits, power]) => Number(`${digits}e${power}`)),
      float,
      floatEdges,
    ),
    of('float8', t.float8, doubles, float, [...floatEdges, 5e-324, Number.MAX_VALUE, 1e21]),
    of('numeric', t.numeric, numerics, String, [
      '0',
      '0.000',
      '0.00000001',
      '10000',
      'NaN',
      'Infinity',
      '-Infinity',
      `1${'0'.repeat(5000)}.${'0'.repeat(999)}1`,
    ]),
    of('text', t.text, texts, String, ['', 'NULL', ' a ', 'é'.repeat(5000), 'x'.repeat(5000)]),
    of('varchar', t.varchar, texts),
    of('uuid', t.uuid, fc.uuid()),
    of('bytea', t.bytea, bytes, hex, [
      Buffer.alloc(0),
      Buffer.from('\\x41\\\\101'),
      Buffer.from(Array.from({ length: 5120 }, (_, i) => i)),
    ]),
    of('json', t.json(), jsonObjects, JSON.stringify),
    of('jsonb', t.jsonb(), jsonObjects, JSON.stringify),
    of('timestamptz', t.timestamptz.orInfinity(), dates, momentLiteral, moments),
    of('timestamp', t.timestamp.orInfinity(), dates, momentLiteral, moments),
    of(
      'date',
      t.date,
      dates.map((date) => dayLiteral(date)),
      String,
      [
        ...dateEdges.map((date) => dayLiteral(date)),
        'infinity',
        '-infinity',
        '5874897-12-31',
        '4714-11-24 BC',
      ],
    ),
    of('time', t.time, times, String, ['00:00:00', '24:00:00', '10:10:10', '00:00:00.000001']),
    of(
      'timetz',
      t.timetz,
      fc.tuple(times, zones).map((parts) => parts.join('')),
    ),
    of('interval', t.interval, intervals, intervalLiteral),
    of('point', t.point, points, point),
    of(
      'line',
      t.line,
      record({ a: fc.double({ min: 1, max: 1e9, noNaN: true }), b: finite, c: finite }),
      ({ a, b, c }) => `{${[a, b, c].map(float)}}`,
    ),
    of(
      'lseg',
      t.lseg,
      record({ start: points, end: points }),
      ({ start, end }) => point(start) + point(end),
    ),
    of(
      'box',
      t.box,
      fc.tuple(fc.integer(), fc.integer(), fc.nat(), fc.nat()).map(([x, y, width, height]) => ({
        upperRight: { x: x + width / 8, y: y + height },
        lowerLeft: { x, y },
      })),
      ({ upperRight, lowerLeft }) => point(lowerLeft) + point(upperRight),
    ),
    of('path', t.path, record({ closed: fc.boolean(), points: somePoints }), (path) =>
      path.closed ? `(${path.points.map(point)})` : `[${path.points.map(point)}]`,
    ),
    of(
      'polygon',
      t.polygon,
      record({ points: somePoints }),
      (polygon) => `(${polygon.points.map(point)})`,
    ),
    of(
      'circle',
      t.circle,
      record({ center: points, radius: finite.map(Math.abs) }),
      ({ center, radius }) => `<${point(center)},${radius}>`,
    ),
    of('int4range', t.range(t.int4), ranges(fc.integer(), true), rangeLiteral(String), [EMPTY]),
    of('int8range', t.range(t.int8), ranges(int8s, true), rangeLiteral(String), [EMPTY]),
    of('tstzrange', t.range(t.timestamptz), ranges(dates, false), rangeLiteral(momentLiteral)),
    of('floatrange', t.range(t.float8), ranges(finite, false), rangeLiteral(float), [EMPTY]),
    of('textrange', t.range(t.text), ranges(fc.string(), false), rangeLiteral(String)),
    of(
      'int4multirange',
      t.multirange(t.int4),
      multiranges,
      (all) => `{${all.map(rangeLiteral(String))}}`,
      [[]],
    ),
    of('inet', t.text, fc.ipV4()),
    of('mood', t.enum(labels), moods),
    of('amount', t.int8, int8s),
    of(
      'hstore',
      t.hstore,
      fc.dictionary(texts, orNull(texts), { maxKeys: 4, noNullPrototype: true }),
      (pairs) =>
        Object.entries<string | null>(pairs)
          .map(([key, value]) => `${quoted(key)} => ${value === null ? 'null' : quoted(value)}`)
          .join(),
      [{}, JSON.parse('{"__proto__": "NULL", "": ""}')],
    ),
    of('tag', Tag, tags, tagLiteral),
    of(
      'entry',
      t.object({
        id: t.int4.nullable(),
        at: t.timestamptz,
        tags: t.array(Tag.nullable()),
        data: t.bytea.nullable(),
        span: t.interval,
      }),
      record({
        id: orNull(fc.integer()),
        at: dates,
        tags: fc.array(orNull(tags), { maxLength: 3 }),
        data: orNull(bytes),
        span: intervals,
      }),
      rowLiteral({
        id: String,
        at: momentLiteral,
        tags: arrayLiteral(tagLiteral),
        data: hex,
        span: intervalLiteral,
      }),
    ),
  ];
}

/** The cases that hold under the `types` options which are not the defaults. */
export const optionCases: (Case & { types: object })[] = [
  {
    types: { int8: 'string' },
    type: 'int8',
    trait: t.int8.string(),
    values: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String),
    literal: String,
    edges: ['-9223372036854775808'],
  },
  {
    types: { int8: 'number' },
    type: 'int8',
    trait: t.int8.number(),
    values: fc.maxSafeInteger(),
    literal: String,
    edges: [-1, 2 ** 31, -(2 ** 31) - 1, 2 ** 53 - 1, 1 - 2 ** 53],
  },
  {
    types: { numeric: 'number' },
    type: 'numeric',
    trait: t.numeric.number(),
    values: doubles.map((value) => value + 0),
    literal: String,
    edges: [Number.NaN, Infinity, 1e300],
  },
  ...(['timestamp', 'timestamptz'] as const).map((type) => ({
    types: { timestamp: 'string' },
    type,
    trait: t[type].string(),
    values: fc.tuple(dates, fc.nat(999)).map(([date, rest]) => isoMicroseconds(date, rest)),
    literal: String,
    edges: [
      ...dateEdges.map((date) => isoMicroseconds(date)),
      'infinity',
      '-infinity',
      '294276-12-31T23:59:59.999999Z',
    ],
  })),
  {
    types: { date: 'date' },
    type: 'date',
    trait: t.date.date(),
    values: dates.map(midnight),
    literal: (date) => dayLiteral(date),
    edges: dateEdges.map(midnight),
  },
];
