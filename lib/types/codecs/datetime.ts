// date, time, timetz, timestamp and timestamptz.
import { isDate } from 'node:util/types';
import { Kind } from '../../addon/protocol';
import type { Cells } from '../cells';
import { type Codec, type Decoder, malformed, mapDecoder, Refusal, unexpected } from '../codec';
import {
  DAY_MS,
  dayNumber,
  formatClock,
  formatDay,
  formatMicroseconds,
  POSTGRES_EPOCH_DAY,
  pad,
} from './calendar';
import { formatText, printed } from './text';

const DATE = /^(\d{4,7})-(\d\d)-(\d\d)( BC)?$/;
const TIMESTAMP =
  /^(\d{4,6})-(\d\d)-(\d\d) (\d\d):(\d\d):(\d\d)(?:\.(\d{1,6}))?(?:([+-])(\d{2,3})(?::(\d\d))?(?::(\d\d))?)?( BC)?$/;
const LARGEST_DATE_MS = 8.64e15;
const INT64_MAX = 2n ** 63n - 1n;

/** ±Infinity for the server's text of one, otherwise undefined. */
export function parseInfinity(text: string): number | undefined {
  return text === 'infinity' ? Infinity : text === '-infinity' ? -Infinity : undefined;
}

/** The server's text for ±Infinity, otherwise undefined. */
export function formatInfinity(value: unknown): string | undefined {
  return value === Infinity ? 'infinity' : value === -Infinity ? '-infinity' : undefined;
}

function notIso(): never {
  throw new Refusal(
    "the server's text is not in ISO style, so it cannot be read exactly; if DateStyle was changed, set it back to ISO",
  );
}

function daysOf(match: RegExpExecArray, bc: string | undefined): number {
  return dayNumber(
    bc ? 1 - Number(match[1]) : Number(match[1]),
    Number(match[2]),
    Number(match[3]),
  );
}

/** Passes `build` the day and the microseconds from its start in UTC, which may exceed a day. */
function parseTimestamp<T>(text: string, build: (days: number, microseconds: number) => T): T {
  const match = TIMESTAMP.exec(text) ?? notIso();
  const secondsAt = (first: number): number =>
    Number(match[first] ?? 0) * 3600 +
    Number(match[first + 1] ?? 0) * 60 +
    Number(match[first + 2] ?? 0);
  const seconds = secondsAt(4) + (match[8] === '-' ? secondsAt(9) : -secondsAt(9));
  const fraction = match[7] ? Number(match[7]) * 10 ** (6 - match[7].length) : 0;
  return build(daysOf(match, match[12]), seconds * 1e6 + fraction);
}

function toDate(milliseconds: number): Date | number {
  return Math.abs(milliseconds) <= LARGEST_DATE_MS
    ? new Date(milliseconds)
    : beyondDate(milliseconds);
}

function beyondDate(milliseconds: number): number {
  if (!Number.isFinite(milliseconds)) return milliseconds;
  throw new Refusal('the value is outside the range of Date; read it as a string');
}

/** The time of a valid Date from any realm, or a refusal. */
export function timeOf(value: unknown): number {
  // instanceof is much the cheaper test.
  if (!(value instanceof Date || isDate(value))) unexpected('a Date', value);
  const time = value.getTime();
  if (Number.isNaN(time)) throw new Refusal('the Date is invalid');
  return time;
}

/** A Date as text that the server reads the same under any DateStyle and TimeZone. */
export function formatTimestamp(value: unknown): string {
  const infinity = formatInfinity(value);
  if (infinity) return infinity;
  const time = timeOf(value);
  const days = Math.floor(time / DAY_MS);
  // Three decimals, so that in a text column it is what toISOString gives.
  return formatDay(days, `T${formatClock((time - days * DAY_MS) * 1000).slice(0, -3)}Z`);
}

const dateAt = (days: number, microseconds: number): Date | number =>
  toDate(days * DAY_MS + Math.floor(microseconds / 1000));

/** timestamptz, and timestamp taken as UTC, as a Date or ±Infinity. */
export const timestamp: Codec<Date | number> = {
  parse: (text) => parseInfinity(text) ?? parseTimestamp(text, dateAt),
  binary: { kinds: Kind.Timestamp, read: (cells, at) => toDate(cells.doubles[at]) },
  format: formatTimestamp,
};

/** Reads a timestamp to the microsecond. `build` gets those since the start of a day, in UTC. */
export function exactTimestamp<T>(
  build: (microseconds: bigint, day: number) => T,
): Decoder<T | number> {
  return {
    parse: (text) =>
      parseInfinity(text) ?? parseTimestamp(text, (days, micros) => build(BigInt(micros), days)),
    binary: {
      kinds: Kind.Int8,
      read(cells, at) {
        const microseconds = cells.bigints[cells.low(at)];
        if (microseconds === INT64_MAX) return Infinity;
        return microseconds < -INT64_MAX ? -Infinity : build(microseconds, POSTGRES_EPOCH_DAY);
      },
    },
  };
}

/** timestamptz and timestamp as ISO text in UTC, with six decimals. */
export const timestampString: Codec<string> = {
  ...mapDecoder(exactTimestamp(formatMicroseconds), (value) => formatInfinity(value) ?? `${value}`),
  format: (value) => (typeof value === 'string' ? formatText(value) : formatTimestamp(value)),
};

function readDays(cells: Cells, at: number): number {
  const days = cells.low(at);
  if (days === 2 ** 31 - 1) return Infinity;
  return days === -(2 ** 31) ? -Infinity : days + POSTGRES_EPOCH_DAY;
}

function parseDays(text: string): number {
  const match = DATE.exec(text);
  return match ? daysOf(match, match[4]) : (parseInfinity(text) ?? notIso());
}

/** date as UTC midnight or ±Infinity. */
export const dateObject: Codec<Date | number> = {
  parse: (text) => toDate(parseDays(text) * DAY_MS),
  binary: { kinds: Kind.Int4, read: (cells, at) => toDate(readDays(cells, at) * DAY_MS) },
  format(value) {
    const infinity = formatInfinity(value);
    if (infinity) return infinity;
    const time = timeOf(value);
    if (time % DAY_MS === 0) return formatDay(time / DAY_MS);
    throw new Refusal("the Date is not at UTC midnight; pass the day as a string: '2024-02-29'");
  },
};

/** date as the server prints it in ISO style. */
export const date: Codec<string> = {
  parse: (text) => (DATE.test(text) || parseInfinity(text) ? text : notIso()),
  binary: {
    kinds: Kind.Int4,
    read(cells, at) {
      const days = readDays(cells, at);
      return formatInfinity(days) ?? formatDay(days);
    },
  },
  format: (value) => (typeof value === 'string' ? formatText(value) : dateObject.format(value)),
};

function readTime(cells: Cells, at: number): string {
  const microseconds = Number(cells.bigints[cells.low(at)]);
  if (microseconds < 0 || microseconds > DAY_MS * 1000) malformed();
  return formatClock(microseconds).replace(/\.?0*$/, '');
}

function formatZone(secondsWest: number): string {
  const seconds = Math.abs(secondsWest);
  let zone = (secondsWest > 0 ? '-' : '+') + pad(Math.floor(seconds / 3600), 2);
  if (seconds % 3600 !== 0) zone += `:${pad(Math.floor(seconds / 60) % 60, 2)}`;
  if (seconds % 60 !== 0) zone += `:${pad(seconds % 60, 2)}`;
  return zone;
}

/** time as the server prints it. */
export const time: Codec<string> = { ...printed, binary: { kinds: Kind.Int8, read: readTime } };

/** timetz as the server prints it. */
export const timetz: Codec<string> = {
  ...printed,
  binary: {
    kinds: Kind.TimeTz,
    read: (cells, at) => readTime(cells, at) + formatZone(cells.low(cells.low(at) + 1)),
  },
};

const TWO_32 = 2 ** 32;

/** Writes a valid Date's time as the eight bytes of a binary timestamp. */
export function writeTimestamp(view: DataView, at: number, time: number): void {
  // In microseconds it would pass 2^53, so the halves are scaled apart.
  const milliseconds = time - POSTGRES_EPOCH_DAY * DAY_MS;
  const high = Math.floor(milliseconds / TWO_32);
  const low = (milliseconds - high * TWO_32) * 1000;
  view.setInt32(at, high * 1000 + Math.floor(low / TWO_32));
  view.setUint32(at + 4, low >>> 0);
}
