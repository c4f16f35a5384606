// A parameter's type is inferred from its column, and stays when another client alters that column.
// The server then reads the value as the old type first, which must not lose any of it.
import { DateParam } from '../../types/date-param';
import { builtinByOid, builtinName, type PgType } from '../../types/pg-type';
import type { WireValue } from '../../types/wire';

/** The ways in which a type can lose or refuse part of a value. */
export const enum Narrowing {
  None,
  /** It keeps what it takes, but may refuse a string that the column would now take. */
  Refusing,
  Int2,
  Int4,
  Int8,
  Int4Array,
  Int8Array,
  Float4,
  Float8,
  Numeric,
  Bool,
  Uuid,
  Day,
  Clock,
  Timestamp,
  Padded,
  Name,
  /** A container of such a type, or a type for which no rule is worth having. */
  Always,
  /** A user's type, which may be a domain over any of these. */
  Unknown,
}

const BY_NAME: Partial<Record<string, Narrowing>> = {
  text: Narrowing.None,
  varchar: Narrowing.None,
  _text: Narrowing.None,
  _varchar: Narrowing.None,
  _int4: Narrowing.Int4Array,
  _int8: Narrowing.Int8Array,
  _bool: Narrowing.Refusing,
  _uuid: Narrowing.Refusing,
  _numeric: Narrowing.Refusing,
  numeric: Narrowing.Numeric,
  int2: Narrowing.Int2,
  int4: Narrowing.Int4,
  int8: Narrowing.Int8,
  float4: Narrowing.Float4,
  float8: Narrowing.Float8,
  bool: Narrowing.Bool,
  uuid: Narrowing.Uuid,
  date: Narrowing.Day,
  time: Narrowing.Clock,
  timestamp: Narrowing.Timestamp,
  bpchar: Narrowing.Padded,
  name: Narrowing.Name,
  char: Narrowing.Always,
  money: Narrowing.Always,
};

/** How the type with this OID may narrow a value. */
export function narrowingOf(oid: number): Narrowing {
  const type = builtinByOid(oid);
  if (!type) return Narrowing.Unknown;
  const holdsNarrowing = 'element' in type && narrowingOf(type.element.oid) > Narrowing.Refusing;
  return BY_NAME[type.name] ?? (holdsNarrowing ? Narrowing.Always : Narrowing.Refusing);
}

/** Whether a Date is written for this type as a day alone, which a wider type would read otherwise. */
export function writesDays(type: PgType): boolean {
  if (type.kind === 'composite') return type.attributes.some((field) => writesDays(field.type));
  return 'element' in type ? writesDays(type.element) : builtinName(type) === 'date';
}

const INTEGER = /^(?:0|-?[1-9]\d{0,17})$/;
const DECIMAL = /^-?(?:0|[1-9]\d*)(?:\.\d+)?$/;
const BEYOND_INT4S = /\d{10}|[^\d{}",NUL-]/;
const BEYOND_INT8S = /\d{19}|[^\d{}",NUL-]/;
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/;
const DAY = /^\d{4}-\d\d-\d\d$/;
const CLOCK = /^[\d:.]+$/;
const ZONELESS = /^\d{4}-\d\d-\d\d(?:[ T][\d:.]+)?$/;
/** A number, a date or a time, alone or in a container, or padded text. */
const MAY_NARROW = /^[\s\d+.-]|^[{([].*\d[.:-]\d| $/s;

/** A float becomes numeric by its first 6 or 15 digits. */
function isExactFloat(value: number, digits: 6 | 15): boolean {
  if (digits === 6 && Math.fround(value) !== value) return false;
  // Spares most values the printing.
  if (digits === 15 && Math.abs(value) < 1e10 && Math.round(value * 1e4) / 1e4 === value)
    return true;
  return Number(value.toPrecision(digits)) === value;
}

function keepsNumber(narrowing: Narrowing, value: number): boolean {
  switch (narrowing) {
    case Narrowing.Int2:
      return (value << 16) >> 16 === value;
    case Narrowing.Int4:
      return (value | 0) === value;
    case Narrowing.Int8:
      return Number.isInteger(value);
    case Narrowing.Float8:
      return isExactFloat(value, 15);
    case Narrowing.Float4:
      return Math.abs(value) < 1e6 && isExactFloat(value, 6);
    case Narrowing.Unknown:
      return Math.abs(value) < 1e6 && Number.isInteger(value);
    case Narrowing.Numeric:
      return true;
    default:
      return false;
  }
}

function keepsText(narrowing: Narrowing, text: string, isUtc: boolean): boolean {
  switch (narrowing) {
    case Narrowing.Int8:
      return INTEGER.test(text);
    case Narrowing.Int4Array:
      return !BEYOND_INT4S.test(text);
    case Narrowing.Int8Array:
      return !BEYOND_INT8S.test(text);
    case Narrowing.Numeric:
      return DECIMAL.test(text);
    case Narrowing.Bool:
      return text === 'true' || text === 'false';
    case Narrowing.Uuid:
      return UUID.test(text);
    case Narrowing.Day:
      return DAY.test(text);
    case Narrowing.Clock:
      return CLOCK.test(text);
    case Narrowing.Timestamp:
      return ZONELESS.test(text) || (isUtc && text.endsWith('Z'));
    case Narrowing.Padded:
      return !text.endsWith(' ');
    case Narrowing.Name:
      return Buffer.byteLength(text) < 64;
    case Narrowing.Unknown:
      return !MAY_NARROW.test(text) || UUID.test(text);
    case Narrowing.Always:
      return false;
    default:
      return String(Number(text)) === text && keepsNumber(narrowing, Number(text));
  }
}

/** Whether a value survives a type that narrows in this way, in a session whose zone `isUtc` or not. */
export function keeps(narrowing: Narrowing, value: WireValue, isUtc: boolean): boolean {
  if (narrowing <= Narrowing.Refusing || value === null) return true;
  if (typeof value === 'number') return keepsNumber(narrowing, value);
  if (typeof value === 'string') return keepsText(narrowing, value, isUtc);
  // A Date goes in binary only for a timestamp. Bytes and arrays of integers are in the type's own form.
  return value instanceof DateParam ? isUtc : narrowing !== Narrowing.Always;
}
