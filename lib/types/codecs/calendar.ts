// The proleptic Gregorian calendar, over PostgreSQL's range, which is wider than Date's.
// Years are astronomical: 0 is 1 BC. Days count from 1970-01-01.

/** Milliseconds in a day. */
export const DAY_MS = 86_400_000;

/** The day from which PostgreSQL's binary formats count: 2000-01-01. */
export const POSTGRES_EPOCH_DAY = 10_957;

const DAYS_PER_CYCLE = 146_097;
/** Counting from 0000-03-01 puts each leap day at the end of its year. */
const DAYS_BEFORE_1970 = 719_468;

const daysBeforeYear = (year: number): number =>
  year * 365 + Math.floor(year / 4) - Math.floor(year / 100) + Math.floor(year / 400);
const daysBeforeMonth = (fromMarch: number): number => Math.floor((153 * fromMarch + 2) / 5);

/** The day number of a date. Months count from 1. */
export function dayNumber(year: number, month: number, day: number): number {
  const before = daysBeforeYear(month > 2 ? year : year - 1) + daysBeforeMonth((month + 9) % 12);
  return before + day - 1 - DAYS_BEFORE_1970;
}

/** A number with leading zeros. */
export function pad(value: number, width: number): string {
  return String(value).padStart(width, '0');
}

/** A day as the server prints it, with `time` placed after the date and before any " BC". */
export function formatDay(days: number, time = ''): string {
  const count = days + DAYS_BEFORE_1970;
  let year = Math.floor((count * 400) / DAYS_PER_CYCLE) + 1;
  while (daysBeforeYear(year) > count) year--;
  const dayOfYear = count - daysBeforeYear(year);
  const fromMarch = Math.floor((5 * dayOfYear + 2) / 153);
  const day = dayOfYear - daysBeforeMonth(fromMarch) + 1;
  if (fromMarch > 9) year++;
  const rest = `-${pad(((fromMarch + 2) % 12) + 1, 2)}-${pad(day, 2)}${time}`;
  return year > 0 ? pad(year, 4) + rest : `${pad(1 - year, 4)}${rest} BC`;
}

/** Microseconds since midnight as `HH:MM:SS.ffffff`. */
export function formatClock(microseconds: number): string {
  const seconds = Math.floor(microseconds / 1e6);
  const minutes = Math.floor(seconds / 60);
  const clock = `${pad(Math.floor(minutes / 60), 2)}:${pad(minutes % 60, 2)}:${pad(seconds % 60, 2)}`;
  return `${clock}.${pad(microseconds % 1e6, 6)}`;
}

/** A moment as ISO text in UTC, given its day and the microseconds into that day. */
function formatMoment(days: number, microseconds: number): string {
  return formatDay(days, `T${formatClock(microseconds)}Z`);
}

const DAY_MICROSECONDS = 86_400_000_000n;

/** As formatMoment, given microseconds since the start of day `epoch`. */
export function formatMicroseconds(microseconds: bigint, epoch: number): string {
  const days = Number(microseconds / DAY_MICROSECONDS) + epoch;
  const rest = Number(microseconds % DAY_MICROSECONDS);
  return rest < 0 ? formatMoment(days - 1, rest + DAY_MS * 1000) : formatMoment(days, rest);
}
