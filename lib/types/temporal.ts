// Temporal values. As parameters they are known by their tags, so a polyfill's work too.
import { isDate } from 'node:util/types';
import { UsageError } from '../errors';
import { type Codec, Refusal, unexpected } from './codec';
import { DAY_MS, dayNumber, formatClock, formatDay, formatMicroseconds } from './codecs/calendar';
import { exactTimestamp, formatInfinity, formatTimestamp } from './codecs/datetime';
import { interval } from './codecs/interval';
import type { BuiltinName } from './pg-type';

/** The instances of a class of the global Temporal, or `Otherwise` if the compiler knows of none. */
type Declared<Name extends string, Otherwise> = typeof globalThis extends {
  Temporal: Record<Name, { prototype: infer Instance }>;
}
  ? Instance
  : Otherwise;

/** `Temporal.Instant`, or its outline where TypeScript has no declarations of Temporal. */
export type TemporalInstant = Declared<
  'Instant',
  { readonly epochNanoseconds: bigint; readonly epochMilliseconds: number; toJSON(): string }
>;

/** `Temporal.PlainDateTime`, or its outline where TypeScript has no declarations of Temporal. */
export type TemporalDateTime = Declared<
  'PlainDateTime',
  Readonly<Record<DateTimeField, number>> & { toJSON(): string }
>;

type DateTimeField =
  'year' | 'month' | 'day' | 'hour' | 'minute' | `${'' | 'milli' | 'micro'}second`;

type Fields = Record<string, number> & {
  epochNanoseconds: bigint;
  withCalendar(calendar: string): Fields;
};

function microsecondsOf(nanoseconds: bigint): bigint {
  if (nanoseconds % 1000n === 0n) return nanoseconds / 1000n;
  throw new Refusal('PostgreSQL keeps microseconds; round the Temporal value to them first');
}

/** Microseconds in the fields `hour` to `nanosecond`, or in their plurals. */
function timeIn(value: Fields, suffix: '' | 's'): bigint {
  const units = { hour: 1n, minute: 60n, second: 60n, millisecond: 1000n, microsecond: 1000n };
  let total = 0n;
  for (const [unit, factor] of Object.entries({ ...units, nanosecond: 1000n })) {
    total = total * factor + BigInt(value[unit + suffix]);
  }
  return microsecondsOf(total);
}

function dayOf(value: Fields): number {
  const { year, month, day } = value.withCalendar('iso8601');
  return dayNumber(year, month, day);
}

/** Gives a Temporal value's text for the built-in type of this name, or for any other type. */
export type TemporalText = (type?: BuiltinName) => string;

/** The server would take a moment for a date or a time, and drop the rest of it. */
function moment(text: string): TemporalText {
  return (type) => {
    const isPart =
      type === 'date' ? !text.includes('T00:00:00.000000') : type === 'time' || type === 'timetz';
    if (isPart) throw new Refusal(`a ${type} would keep only part of the Temporal value`);
    return text;
  };
}

const always =
  (text: string): TemporalText =>
  () =>
    text;

/** The server's text for a Temporal value, or undefined for any other object. */
export function formatTemporal(object: object): TemporalText | undefined {
  const value = object as Fields;
  switch ((object as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag]) {
    case 'Temporal.Instant':
    case 'Temporal.ZonedDateTime':
      return moment(formatMicroseconds(microsecondsOf(value.epochNanoseconds), 0));
    case 'Temporal.PlainDateTime':
      return moment(formatDay(dayOf(value), `T${formatClock(Number(timeIn(value, '')))}`));
    case 'Temporal.PlainDate':
      return always(formatDay(dayOf(value)));
    case 'Temporal.PlainTime':
      return always(formatClock(Number(timeIn(value, ''))));
    case 'Temporal.Duration': {
      const { years, months, weeks, days } = value;
      return always(
        interval.format({ years, months, weeks, days, microseconds: timeIn(value, 's') }),
      );
    }
    default:
      return undefined;
  }
}

interface Instant {
  toZonedDateTimeISO(zone: string): { toPlainDateTime(): TemporalDateTime };
}

interface Implementation {
  readonly Instant: new (epochNanoseconds: bigint) => Instant;
}

/** The runtime's Temporal, or a polyfill's that was made global. Throws UsageError without one. */
export function requireTemporal(): Implementation {
  const found = Reflect.get(globalThis, 'Temporal') as Implementation | undefined;
  if (found) return found;
  throw new UsageError(
    "this Node has no Temporal; load a polyfill first, as with import 'temporal-polyfill/global'",
  );
}

const LAST_INSTANT = 8_640_000_000_000_000_000_000n;

function instantAt(microseconds: bigint, day: number): Instant {
  const nanoseconds = (BigInt(day * DAY_MS) * 1000n + microseconds) * 1000n;
  if (nanoseconds <= LAST_INSTANT) return new (requireTemporal().Instant)(nanoseconds);
  throw new Refusal('the value is outside the range of Temporal; read it as a string');
}

function temporalCodec<T>(tag: string, convert: (instant: Instant) => unknown): Codec<T | number> {
  return {
    ...exactTimestamp((microseconds, day) => convert(instantAt(microseconds, day)) as T),
    format(value) {
      if (isDate(value)) return formatTimestamp(value);
      const text = Object(value)[Symbol.toStringTag] === tag && formatTemporal(value as object);
      return text ? text() : (formatInfinity(value) ?? unexpected(`a ${tag}`, value));
    },
  };
}

/** timestamptz as a Temporal.Instant, or ±Infinity. */
export const instant: Codec<TemporalInstant | number> = temporalCodec(
  'Temporal.Instant',
  (value) => value,
);

/** timestamp as a Temporal.PlainDateTime, or ±Infinity. */
export const plainDateTime: Codec<TemporalDateTime | number> = temporalCodec(
  'Temporal.PlainDateTime',
  (value) => value.toZonedDateTimeISO('UTC').toPlainDateTime(),
);
