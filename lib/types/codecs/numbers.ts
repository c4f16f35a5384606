// bool and the numeric types.
import { Kind } from '../../addon/protocol';
import type { Cells } from '../cells';
import { type Codec, type Format, malformed, Refusal, unexpected } from '../codec';
import { readText } from './text';

/** A number or bigint as text that keeps the sign of zero. */
export function numberText(value: number | bigint): string {
  return Object.is(value, -0) ? '-0' : String(value);
}

/** bool. */
export const bool: Codec<boolean> = {
  parse: (text) => text === 't' || (text !== 'f' && malformed()),
  binary: { kinds: Kind.Bool, read: (cells, at) => cells.words[at * 2] !== 0 },
  format: (value) => (typeof value === 'boolean' ? String(value) : unexpected('a boolean', value)),
};

const INTEGER = /^-?\d+$/;
const FLOAT = /^(?:-?\d+(?:\.\d+)?(?:e[+-]?\d+)?|NaN|-?Infinity)$/;
const DECIMAL = /^(?:-?\d+(?:\.\d+)?|NaN|-?Infinity)$/;

const integerText = (text: string): string => (INTEGER.test(text) ? text : malformed());
const decimalText = (text: string): string => (DECIMAL.test(text) ? text : malformed());

function parseInteger(text: string): number {
  return Number(integerText(text));
}

function parseDouble(text: string): number {
  return FLOAT.test(text) ? Number(text) : malformed();
}

function integerFormat(least: number | bigint, most: number | bigint): Format {
  return (value) => {
    if (typeof value !== 'number' && typeof value !== 'bigint') unexpected('an integer', value);
    if (typeof value === 'number' && !Number.isInteger(value)) {
      throw new Refusal('the number is not an integer');
    }
    if (value < least || value > most) {
      throw new Refusal(`the number is out of range, ${least} to ${most}`);
    }
    if (typeof value === 'number' && !Number.isSafeInteger(value)) {
      throw new Refusal('a number beyond 2^53 is not exact; pass a bigint or a string');
    }
    return String(value);
  };
}

const readInt32 = (cells: Cells, at: number): number => cells.words[at * 2];
const readDouble = (cells: Cells, at: number): number => cells.doubles[at];

/** int2. */
export const int2: Codec<number> = {
  parse: parseInteger,
  binary: { kinds: Kind.Int2, read: readInt32 },
  vector: Int16Array,
  format: integerFormat(-(2 ** 15), 2 ** 15 - 1),
};

/** int4. */
export const int4: Codec<number> = {
  parse: parseInteger,
  binary: { kinds: Kind.Int4, read: readInt32 },
  vector: Int32Array,
  format: integerFormat(-(2 ** 31), 2 ** 31 - 1),
};

/** oid. */
export const oid: Codec<number> = {
  parse: parseInteger,
  binary: { kinds: Kind.Int4, read: (cells, at) => cells.words[at * 2] >>> 0 },
  vector: Uint32Array,
  format: integerFormat(0, 2 ** 32 - 1),
};

/** int8 as a bigint. */
export const int8: Codec<bigint> = {
  parse: (text) => BigInt(integerText(text)),
  binary: { kinds: Kind.Int8, read: (cells, at) => cells.bigints[cells.low(at)] },
  vector: BigInt64Array,
  format: integerFormat(-(2n ** 63n), 2n ** 63n - 1n),
};

/** int8 as its digits. */
export const int8String: Codec<string> = {
  parse: integerText,
  binary: { kinds: Kind.Int8Text, read: readText },
  format: (value) =>
    int8.format(typeof value === 'string' && INTEGER.test(value) ? BigInt(value) : value),
};

function safeInteger(value: number): number {
  if (Number.isSafeInteger(value)) return value;
  throw new Refusal('the value is beyond 2^53, so a number cannot hold it exactly');
}

/** int8 as a number, refused where that is not exact. */
export const int8Number: Codec<number> = {
  parse: (text) => safeInteger(parseInteger(text)),
  binary: {
    kinds: Kind.Int8,
    read(cells, at) {
      const low = cells.low(cells.low(at));
      const high = cells.high(cells.low(at));
      return high === low >> 31 ? low : safeInteger(high * 2 ** 32 + (low >>> 0));
    },
  },
  vector: Float64Array,
  format: int8.format,
};

/** float8. */
export const float8: Codec<number> = {
  parse: parseDouble,
  binary: { kinds: Kind.Float8, read: readDouble },
  vector: Float64Array,
  format: (value) =>
    typeof value === 'number' || typeof value === 'bigint'
      ? numberText(value)
      : unexpected('a number', value),
};

/** float4, as the number that the server prints: 0.1 reads 0.1. */
export const float4: Codec<number> = {
  ...float8,
  binary: { kinds: Kind.Float4, read: readDouble },
};

/** numeric as exact text. */
export const numeric: Codec<string> = {
  parse: decimalText,
  binary: { kinds: Kind.Numeric, read: readText },
  format(value) {
    if (typeof value !== 'string') return float8.format(value);
    if (/^[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan|infinity)$/i.test(value)) return value;
    throw new Refusal('the string is not a decimal number');
  },
};

/** Whether `value`, printed, is the whole number that `digits` spells. */
function keepsDigits(digits: string, value: number): boolean {
  const [mantissa, exponent] = value.toExponential().replace('.', '').split('e');
  return mantissa.padEnd(Number(exponent) + (value < 0 ? 2 : 1), '0') === digits;
}

/** Whether a decimal, read as `value`, has overflowed, vanished or had its whole part changed. */
export function losesValue(decimal: string, value: number): boolean {
  const size = Math.abs(value);
  if (size === 0) return /^[^eE]*[1-9]/.test(decimal);
  if (size === Infinity) return !decimal.endsWith('Infinity');
  // With an exponent it was written as a float, and is read as one.
  return (
    size > Number.MAX_SAFE_INTEGER &&
    !/[eE]/.test(decimal) &&
    !keepsDigits(decimal.split('.')[0], value)
  );
}

function nearestNumber(text: string): number {
  const value = Number(text);
  if (!losesValue(text, value)) return value;
  throw new Refusal('the value is too large or too small for a number to hold');
}

/** numeric as the nearest number. A value whose whole part would change, or that would vanish, is refused. */
export const numericNumber: Codec<number> = {
  parse: (text) => nearestNumber(decimalText(text)),
  binary: { kinds: Kind.Numeric, read: (cells, at) => nearestNumber(cells.text(at)) },
  vector: Float64Array,
  format: float8.format,
};
