// Temporal values as parameters. They are known by their tags, so a polyfill's work too.
import { Refusal } from './codec';
import { dayNumber, formatClock, formatDay, formatMicroseconds } from './codecs/calendar';
import { interval } from './codecs/interval';
import type { BuiltinName } from './pg-type';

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
