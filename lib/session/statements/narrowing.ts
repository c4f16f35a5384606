// A parameter's type is inferred from its column, and stays when another client alters that column.
// The server then reads the value as the old type first, which must not lose any of it.
import { type BuiltinName, builtinByOid, builtinName, type PgType } from '../../types/pg-type';
import type { WireValue } from '../../types/wire';

/** The ways in which a type can lose or refuse part of a value. */
export const enum Narrowing {
  None,
  Int2,
  Int4,
  Int8,
  Float4,
  Float8,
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

const BY_NAME: Partial<Record<BuiltinName, Narrowing>> = {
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

/** These refuse what they cannot hold, and the statement is then parsed again. */
const REFUSING = [Narrowing.Int2, Narrowing.Int4, Narrowing.Int8, Narrowing.Bool, Narrowing.Uuid];

/** How the type with this OID may narrow a value. */
export function narrowingOf(oid: number): Narrowing {
  const type = builtinByOid(oid);
  if (!type) return Narrowing.Unknown;
  if (!('element' in type)) return BY_NAME[type.name as BuiltinName] ?? Narrowing.None;
  const inner = narrowingOf(type.element.oid);
  return inner === Narrowing.None || REFUSING.includes(inner) ? Narrowing.None : Narrowing.Always;
}

/** Whether a Date is written for this type as a day alone, which a wider type would read otherwise. */
export function writesDays(type: PgType): boolean {
  if (type.kind === 'composite') return type.attributes.some((field) => writesDays(field.type));
  return 'element' in type ? writesDays(type.element) : builtinName(type) === 'date';
}

const INTEGER = /^(?:0|-?[1-9]\d{0,17})$/;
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
    case Narrowing.Unknown:
      return isExactFloat(value, 6);
    default:
      return false;
  }
}

function keepsText(narrowing: Narrowing, text: string, isUtc: boolean): boolean {
  switch (narrowing) {
    case Narrowing.Int8:
      return INTEGER.test(text);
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
  if (narrowing === Narrowing.None || value === null) return true;
  if (typeof value === 'number') return keepsNumber(narrowing, value);
  if (typeof value === 'string') return keepsText(narrowing, value, isUtc);
  // A Date stays one only for a timestamp, and bytes are the type's own binary form.
  return value instanceof Date ? isUtc : ArrayBuffer.isView(value);
}

/** As `keeps`, for all of a statement's parameters. Undefined means that their types are unknown. */
export function keepsAll(
  narrowings: readonly Narrowing[] | undefined,
  values: readonly WireValue[],
  isUtc: boolean,
): boolean {
  if (!narrowings) return false;
  for (let i = 0; i < narrowings.length; i++)
    if (!keeps(narrowings[i], values[i], isUtc)) return false;
  return true;
}
