// Temporal values as parameters. They are known by their tags, so a polyfill's work too.
import { Refusal } from './codec';
import { dayNumber, formatClock, formatDay, formatMicroseconds } from './codecs/calendar';
import { interval } from './codecs/interval';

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

/** The server's text for a Temporal value, or undefined for any other object. */
export function formatTemporal(object: object): string | undefined {
  const value = object as Fields;
  switch ((object as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag]) {
    case 'Temporal.Instant':
    case 'Temporal.ZonedDateTime':
      return formatMicroseconds(microsecondsOf(value.epochNanoseconds), 0);
    case 'Temporal.PlainDate':
      return formatDay(dayOf(value));
    case 'Temporal.PlainTime':
      return formatClock(Number(timeIn(value, '')));
    case 'Temporal.PlainDateTime':
      return formatDay(dayOf(value), `T${formatClock(Number(timeIn(value, '')))}`);
    case 'Temporal.Duration':
      return interval.format({
        months: value.years * 12 + value.months,
        days: value.weeks * 7 + value.days,
        microseconds: timeIn(value, 's'),
      });
    default:
      return undefined;
  }
}
