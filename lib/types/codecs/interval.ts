import { Kind } from '../../addon/protocol';
import { type Codec, expectObject, malformed, mapDecoder, Refusal, within } from '../codec';
import { formatInfinity, parseInfinity } from './datetime';
import { int4, int8 } from './numbers';
import { formatText } from './text';

/** An interval's three parts, which PostgreSQL keeps apart: months and days vary in length. */
export interface Interval {
  months: number;
  days: number;
  microseconds: bigint;
}

const MINUTE = 60_000_000n;
const HOUR = 60n * MINUTE;
const INT32_MAX = 2 ** 31 - 1;
const INT64_MAX = 2n ** 63n - 1n;
/** From this version on, the largest and the smallest interval stand for the infinities. */
const INFINITE_SINCE = 170_000;

// Each IntervalStyle has a look of its own, so the text alone says which one it is in.
const ISO =
  /^P(?:(-?\d+)Y)?(?:(-?\d+)M)?(?:(-?\d+)D)?(?:T(?:(-?\d+)H)?(?:(-?\d+)M)?(?:(-?[\d.]+)S)?)?$/;
const VERBOSE =
  /^@(?: 0|(?: (-?\d+) years?)?(?: (-?\d+) mons?)?(?: (-?\d+) days?)?(?: (-?\d+) hours?)?(?: (-?\d+) mins?)?(?: (-?[\d.]+) secs?)?( ago)?)$/;
const POSTGRES =
  /^(?:([+-]?\d+) years? ?)?(?:([+-]?\d+) mons? ?)?(?:([+-]?\d+) days? ?)?(?:([+-]?)(\d+):(\d\d):([\d.]+))?$/;
const SQL_STANDARD =
  /^(?:0|(?:([+-]?)(\d+)-(\d+) ?)?(?:(?:([+-]?)(\d+) )?([+-]?)(\d+):(\d\d):([\d.]+))?)$/;

function clock(hours = '0', minutes = '0', seconds = '0'): bigint {
  const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d{1,6}))?$/.exec(seconds) ?? malformed();
  return BigInt(hours) * HOUR + BigInt(minutes) * MINUTE + BigInt(whole + fraction.padEnd(6, '0'));
}

const monthsOf = (years = '0', months = '0'): number => Number(years) * 12 + Number(months);

// Subtracting from zero, unlike negating, never gives -0.
const signed = (negative: boolean, value: number): number => (negative ? 0 - value : value);

function parseInterval(text: string): Interval {
  if (text === '') malformed();
  let match = POSTGRES.exec(text);
  if (match) {
    const time = clock(match[5], match[6], match[7]);
    const microseconds = match[4] === '-' ? -time : time;
    return { months: monthsOf(match[1], match[2]), days: Number(match[3] ?? 0), microseconds };
  }
  match = ISO.exec(text) ?? VERBOSE.exec(text);
  if (match) {
    const ago = match[7] !== undefined;
    const time = clock(match[4], match[5], match[6]);
    return {
      months: signed(ago, monthsOf(match[1], match[2])),
      days: signed(ago, Number(match[3] ?? 0)),
      microseconds: ago ? -time : time,
    };
  }
  match = SQL_STANDARD.exec(text) ?? malformed();
  const time = clock(match[7], match[8], match[9]);
  return {
    months: signed(match[1] === '-', monthsOf(match[2], match[3])),
    days: signed(match[4] === '-', Number(match[5] ?? 0)),
    // A time with no sign of its own takes that of the days.
    microseconds: (match[6] || match[4]) === '-' ? -time : time,
  };
}

/** Each unit that a parameter may use: the part that it adds to, and by how much. */
const UNITS = new Map<string, [keyof Interval, bigint]>([
  ['years', ['months', 12n]],
  ['months', ['months', 1n]],
  ['weeks', ['days', 7n]],
  ['days', ['days', 1n]],
  ['hours', ['microseconds', HOUR]],
  ['minutes', ['microseconds', MINUTE]],
  ['seconds', ['microseconds', 1_000_000n]],
  ['milliseconds', ['microseconds', 1000n]],
  ['microseconds', ['microseconds', 1n]],
]);

function sumUnits(value: unknown): Record<keyof Interval, bigint> {
  const expected = '{ months, days, microseconds }';
  const entries = Object.entries(expectObject(value, expected));
  if (entries.length === 0) throw new Refusal(`expected ${expected}, but found no properties`);
  const sums = { months: 0n, days: 0n, microseconds: 0n };
  for (const [name, amount] of entries) {
    const unit = UNITS.get(name);
    if (!unit) throw new Refusal(`expected ${expected}, but found "${name}"`);
    sums[unit[0]] += unit[1] * BigInt(within(name, () => int8.format(amount)));
  }
  return sums;
}

function formatInterval(value: unknown): string {
  const { months, days, microseconds } = sumUnits(value);
  const time = BigInt(int8.format(microseconds));
  const sign = time < 0n ? '-' : '+';
  const size = time < 0n ? -time : time;
  // Every part is signed, or the sql_standard style would spread a leading minus over the rest.
  const part = (amount: unknown): string => int4.format(amount).replace(/^(?!-)/, '+');
  const hours = `${sign}${size / HOUR} hours ${sign}${(size % HOUR) / MINUTE} mins`;
  return `${part(months)} mons ${part(days)} days ${hours} ${sign}${size % MINUTE} microseconds`;
}

/** interval, under any IntervalStyle. The infinite intervals of PostgreSQL 17 are ±Infinity. */
export const interval: Codec<Interval | number> = {
  parse: (text) => parseInfinity(text) ?? parseInterval(text),
  binary: {
    kinds: Kind.Interval,
    read(cells, at) {
      const first = cells.low(at);
      const microseconds = cells.bigints[first];
      const days = cells.low(first + 1);
      const months = cells.high(first + 1);
      const extreme =
        months === days &&
        (days === INT32_MAX
          ? microseconds === INT64_MAX
          : days < -INT32_MAX && microseconds < -INT64_MAX);
      if (extreme && cells.serverVersion >= INFINITE_SINCE) return days * Infinity;
      return { months, days, microseconds };
    },
  },
  format: (value) => formatInfinity(value) ?? formatInterval(value),
};

/** As the server prints under IntervalStyle iso_8601, where each negative field has its own sign. */
function formatIso({ months, days, microseconds }: Interval): string {
  const field = (amount: number | bigint, unit: string): string => (amount ? amount + unit : '');
  const date = field(Math.trunc(months / 12), 'Y') + field(months % 12, 'M') + field(days, 'D');
  const time =
    field(microseconds / HOUR, 'H') +
    field((microseconds % HOUR) / MINUTE, 'M') +
    field(Number(microseconds % MINUTE) / 1e6, 'S');
  return time ? `P${date}T${time}` : `P${date || 'T0S'}`;
}

/** interval as ISO 8601 text, which the server reads back the same under any IntervalStyle. */
export const intervalString: Codec<string> = {
  ...mapDecoder(interval, (value) => formatInfinity(value) ?? formatIso(value as Interval)),
  format: (value) => (typeof value === 'string' ? formatText(value) : interval.format(value)),
};
