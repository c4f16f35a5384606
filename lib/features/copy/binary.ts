// Writes values in COPY's binary format. Whatever might not equal the server's own reading of the
// value's text is declined, and then goes as text.
import { isDate, isUint8Array } from 'node:util/types';
import { DAY_MS, dayNumber, POSTGRES_EPOCH_DAY } from '../../types/codecs/calendar';
import { writeTimestamp } from '../../types/codecs/datetime';
import { formatText } from '../../types/codecs/text';
import { type BuiltinName, baseOf, builtinName, type PgType } from '../../types/pg-type';
import { CHUNK_BYTES } from './copy-in';

/** A chunk of COPY data that is being written. */
export class CopyBuffer {
  bytes: Buffer = Buffer.allocUnsafeSlow(2 * CHUNK_BYTES);
  view: DataView = new DataView(this.bytes.buffer);
  length = 0;

  /** Appends `count` bytes for the caller to fill, and gives their offset. */
  take(count: number): number {
    const at = this.length;
    this.length += count;
    if (this.length > this.bytes.length) this.#grow(at);
    return at;
  }

  /** Appends a field's length and room for it, and gives the offset of that room. */
  field(length: number): number {
    const at = this.take(4 + length);
    this.view.setInt32(at, length);
    return at + 4;
  }

  /** Appends a string as UTF-8, or refuses one that PostgreSQL cannot hold. */
  string(text: string): void {
    const { length } = text;
    if (length < 48) {
      const at = this.take(length);
      const { bytes } = this;
      let plain = 0;
      for (; plain < length; plain++) {
        const unit = text.charCodeAt(plain);
        if (unit === 0 || unit > 0x7f) break;
        bytes[at + plain] = unit;
      }
      if (plain === length) return;
      this.length = at;
    }
    const at = this.take(length < CHUNK_BYTES ? length * 3 : Buffer.byteLength(text));
    this.length = at + this.bytes.write(formatText(text), at, this.length - at);
  }

  #grow(used: number): void {
    const bytes = Buffer.allocUnsafeSlow(this.length + CHUNK_BYTES + (used >>> 1));
    this.bytes.copy(bytes, 0, 0, used);
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }
}

/** Appends a value, or the text that it would have as a parameter. False if it declines. */
export type WriteField = (out: CopyBuffer, value: unknown) => boolean;

const TWO_32 = 2 ** 32;
/** A little after the first day that PostgreSQL has. */
const EARLIEST_MS = dayNumber(-4712, 1, 1) * DAY_MS;

function writeSafeInteger(out: CopyBuffer, value: number): true {
  const at = out.field(8);
  out.view.setInt32(at, Math.floor(value / TWO_32));
  out.view.setUint32(at + 4, value >>> 0);
  return true;
}

function writeInt32(out: CopyBuffer, value: number): true {
  const at = out.field(4);
  out.view.setInt32(at, value);
  return true;
}

/** Reads up to 15 digits, and leaves anything else as it is. `Number` would cost several times more. */
function asInteger(value: unknown): unknown {
  if (typeof value !== 'string') return value;
  const first = value.charCodeAt(0) === 0x2d ? 1 : 0;
  if (value.length === first || value.length > first + 15) return value;
  let sum = 0;
  for (let index = first; index < value.length; index++) {
    const digit = value.charCodeAt(index) - 0x30;
    if (digit < 0 || digit > 9) return value;
    sum = sum * 10 + digit;
  }
  return first ? -sum : sum;
}

const int2: WriteField = (out, given) => {
  const value = asInteger(given);
  if (typeof value !== 'number' || (value << 16) >> 16 !== value) return false;
  const at = out.field(2);
  out.view.setInt16(at, value);
  return true;
};

const int4: WriteField = (out, given) => {
  const value = asInteger(given);
  return typeof value === 'number' && (value | 0) === value && writeInt32(out, value);
};

const int8: WriteField = (out, given) => {
  let value = asInteger(given);
  if (Number.isSafeInteger(value)) return writeSafeInteger(out, value as number);
  if (typeof value === 'string' && /^-?\d{1,19}$/.test(value)) value = BigInt(value);
  if (typeof value !== 'bigint' || BigInt.asIntN(64, value) !== value) return false;
  const at = out.field(8);
  out.view.setBigInt64(at, value);
  return true;
};

const float8: WriteField = (out, value) => {
  if (typeof value !== 'number') return false;
  const at = out.field(8);
  out.view.setFloat64(at, value);
  return true;
};

const float4: WriteField = (out, value) => {
  if (typeof value !== 'number') return false;
  const rounded = Math.fround(value);
  if (rounded !== value && !Number.isNaN(value)) {
    // The server refuses overflow and underflow, and rounds a tie by the decimal, not the double.
    const mirrored = 2 * value - rounded;
    if (!Number.isFinite(rounded) || rounded === 0 || Math.fround(mirrored) === mirrored)
      return false;
  }
  const at = out.field(4);
  out.view.setFloat32(at, value);
  return true;
};

const bool: WriteField = (out, value) => {
  if (typeof value !== 'boolean') return false;
  const at = out.field(1);
  out.bytes[at] = value ? 1 : 0;
  return true;
};

function textAfter(version: boolean): WriteField {
  return (out, value) => {
    if (typeof value !== 'string') return false;
    const at = out.take(version ? 5 : 4);
    if (version) out.bytes[at + 4] = 1;
    out.string(value);
    out.view.setInt32(at, out.length - at - 4);
    return true;
  };
}

const text = textAfter(false);

const bytea: WriteField = (out, value) => {
  if (!isUint8Array(value)) return false;
  const at = out.field(value.length);
  out.bytes.set(value, at);
  return true;
};

const timestamp: WriteField = (out, value) => {
  const time = value instanceof Date || isDate(value) ? value.getTime() : Number.NaN;
  if (!(time >= EARLIEST_MS)) return false;
  const at = out.field(8);
  writeTimestamp(out.view, at, time);
  return true;
};

const date: WriteField = (out, value) => {
  const match = typeof value === 'string' && /^(\d{4})-(\d\d)-(\d\d)$/.exec(value);
  if (!match) return false;
  const [year, month, day] = [Number(match[1]), Number(match[2]), Number(match[3])];
  if (year < 1 || month < 1 || month > 12 || day < 1) return false;
  const days = dayNumber(year, month, day);
  const exists = month === 12 ? day <= 31 : days < dayNumber(year, month + 1, 1);
  return exists && writeInt32(out, days - POSTGRES_EPOCH_DAY);
};

const NIBBLES = new Int16Array(128).fill(-1);
for (let digit = 0; digit < 16; digit++) {
  NIBBLES[digit.toString(16).charCodeAt(0)] = digit;
  NIBBLES[digit.toString(16).toUpperCase().charCodeAt(0)] = digit;
}

const uuid: WriteField = (out, value) => {
  if (typeof value !== 'string' || value.length !== 36) return false;
  const at = out.field(16);
  const { bytes } = out;
  for (let index = 0, byte = 0; byte < 16; byte++, index += 2) {
    const hyphen = byte >= 4 && byte <= 10 && byte % 2 === 0;
    if (hyphen && value.charCodeAt(index++) !== 0x2d) return false;
    const high = value.charCodeAt(index);
    const low = value.charCodeAt(index + 1);
    const both = (high | low) < 128 ? (NIBBLES[high] << 4) | NIBBLES[low] : -1;
    if (both < 0) return false;
    bytes[at + byte] = both;
  }
  return true;
};

/** Plain decimals alone. The server strips the zeros at either end. */
const numeric: WriteField = (out, value) => {
  if (typeof value !== 'string' || value.length > 1000) return false;
  const first = value.charCodeAt(0) === 0x2d ? 1 : 0;
  const found = value.indexOf('.');
  const point = found < 0 ? value.length : found;
  if (point === first) return false;
  const scale = found < 0 ? 0 : value.length - point - 1;
  const whole = (point - first + 3) >> 2;
  const groups = whole + ((scale + 3) >> 2);
  const at = out.field(8 + groups * 2);
  const { view } = out;
  view.setInt16(at, groups);
  view.setInt16(at + 2, whole - 1);
  view.setInt16(at + 4, first * 0x4000);
  view.setInt16(at + 6, scale);
  for (let group = 0, index = point - whole * 4; group < groups; group++) {
    if (index === point) index++;
    let sum = 0;
    for (const end = index + 4; index < end; index++) {
      const digit = index >= first && index < value.length ? value.charCodeAt(index) - 0x30 : 0;
      if (digit < 0 || digit > 9) return false;
      sum = sum * 10 + digit;
    }
    view.setInt16(at + 8 + group * 2, sum);
  }
  return true;
};

const WRITERS: Partial<Record<BuiltinName, WriteField>> = {
  ...{ bool, int2, int4, int8, float4, float8, numeric, uuid, bytea, date, timestamp },
  ...{ text, varchar: text, bpchar: text, json: text, jsonb: textAfter(true) },
  timestamptz: timestamp,
};

/** The writer for a type, if it has one. One that declines may have left bytes behind. */
export function binaryWriter(type: PgType): WriteField | undefined {
  const base = baseOf(type);
  const name = builtinName(base);
  return base.kind === 'enum' ? text : name && WRITERS[name];
}
