// Writes JSON as UTF-8 in one pass. That costs no more than JSON.stringify, reads each property once,
// and sees every value that JSON.stringify would silently change.
import { isAnyArrayBuffer, isBoxedPrimitive, isDate, isMap, isSet } from 'node:util/types';
import { checkDepth, mapToObject, Refusal, unexpected } from '../codec';
import { checkValue, isRawJson } from '../snapshot';
import { timeOf } from './datetime';

const USUAL_BYTES = 16 * 1024;
/** Below this, copying characters one by one beats a call into Node. */
const SHORT_STRING = 64;
// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON escapes these
const NEEDS_ESCAPE = /["\\\0-\x1f\ud800-\udfff]/;

const enum Byte {
  Space = 0x20,
  Quote = 0x22,
  Comma = 0x2c,
  Point = 0x2e,
  Zero = 0x30,
  Colon = 0x3a,
  OpenArray = 0x5b,
  Backslash = 0x5c,
  CloseArray = 0x5d,
  OpenObject = 0x7b,
  CloseObject = 0x7d,
  LastAscii = 0x7f,
}

const { hasOwnProperty: hasOwn } = Object.prototype;

/** Storage that no writer is using. A getter may start a second writer while the first is at work. */
let spare: Buffer | undefined;

/** Writes one document. What JSON.stringify would change is written exactly, or refused. */
export class JsonWriter {
  /** How many bytes have been written. */
  protected length = 0;
  #bytes: Buffer;

  constructor() {
    this.#bytes = spare ?? Buffer.allocUnsafeSlow(USUAL_BYTES);
    spare = undefined;
  }

  /** Adds a value that lies `depth` levels down, counting from 1. */
  value(value: unknown, depth: number): void {
    if (typeof value === 'string') this.#string(value);
    else if (typeof value === 'number') this.number(value, depth);
    else if (typeof value === 'boolean') this.ascii(value ? 'true' : 'false');
    else if (value === null) this.ascii('null');
    else this.other(value, depth);
  }

  /** Adds bytes that are already JSON. */
  raw(source: Buffer, start: number, end: number): void {
    this.length += source.copy(this.#reserve(end - start), this.length, start, end);
  }

  /** Ends the work, and gives what was written. */
  toBytes(): Buffer {
    const bytes = this.#bytes;
    if (this.length > 16 * USUAL_BYTES) return bytes.subarray(0, this.length);
    const copy = Buffer.allocUnsafe(this.length);
    bytes.copy(copy, 0, 0, this.length);
    spare = bytes;
    return copy;
  }

  /** Ends the work, and gives what was written. */
  toText(): string {
    if (this.length <= 16 * USUAL_BYTES) spare = this.#bytes;
    return this.#bytes.toString('utf8', 0, this.length);
  }

  protected number(value: number, _depth: number): void {
    if (value >= 0 && value < 2 ** 31 / 100) {
      // A decimal of so few digits that gives this double is the shortest one that does.
      const cents = Math.round(value * 100) | 0;
      if (cents / 100 === value) return void this.#cents(cents);
    }
    if (!Number.isFinite(value)) throw new Refusal(`JSON cannot hold ${value}`);
    this.ascii(`${value}`);
  }

  /** Adds whatever is no string, number, boolean or null. */
  protected other(value: unknown, depth: number): void {
    if (typeof value === 'bigint') return void this.ascii(`${value}`);
    if (typeof value !== 'object' || !value) unexpected('a value that JSON can hold', value);
    checkDepth(depth);
    if (Array.isArray(value)) return void this.items(value, depth);
    if (isRawJson(value)) return void this.#utf8(value.rawJSON);
    const converted = convert(value);
    if (converted === NOT_CONVERTED) this.members(value, depth);
    else this.value(converted, depth + 1);
  }

  protected items(items: readonly unknown[], depth: number): void {
    this.#byte(Byte.OpenArray);
    for (let index = 0; index < items.length; index++) {
      if (index > 0) this.#byte(Byte.Comma);
      this.part(index, items[index], depth + 1);
    }
    this.#byte(Byte.CloseArray);
  }

  protected members(object: object, depth: number): void {
    this.#byte(Byte.OpenObject);
    const start = this.length;
    // V8 makes this very form of loop much faster than one over Object.keys.
    for (const key in object) {
      if (!hasOwn.call(object, key)) continue;
      const item = (object as Record<string, unknown>)[key];
      if (item === undefined) {
        this.omit(key);
        continue;
      }
      if (this.length > start) this.#byte(Byte.Comma);
      this.#string(key);
      this.#byte(Byte.Colon);
      this.part(key, item, depth + 1);
    }
    this.#byte(Byte.CloseObject);
  }

  /** Adds the item or property `key` of the array or object that is being written. */
  protected part(_key: string | number, value: unknown, depth: number): void {
    this.value(value, depth);
  }

  /** Notes that a property was left out for being undefined. */
  protected omit(_key: string): void {}

  protected ascii(text: string): void {
    const bytes = this.#reserve(text.length);
    let at = this.length;
    for (let i = 0; i < text.length; i++) bytes[at++] = text.charCodeAt(i);
    this.length = at;
  }

  #cents(cents: number): void {
    const bytes = this.#reserve(12);
    let whole = (cents / 100) | 0;
    const fraction = cents - whole * 100;
    let at = this.length + 1;
    for (let power = 10; power <= whole; power *= 10) at++;
    for (let digit = at - 1; digit >= this.length; digit--) {
      bytes[digit] = Byte.Zero + (whole % 10);
      whole = (whole / 10) | 0;
    }
    if (fraction > 0) {
      bytes[at++] = Byte.Point;
      bytes[at++] = Byte.Zero + ((fraction / 10) | 0);
      if (fraction % 10 > 0) bytes[at++] = Byte.Zero + (fraction % 10);
    }
    this.length = at;
  }

  #string(text: string): void {
    const { length } = text;
    if (length >= SHORT_STRING) return void this.#anyString(text);
    const bytes = this.#reserve(length + 2);
    let at = this.length;
    bytes[at++] = Byte.Quote;
    for (let i = 0; i < length; i++) {
      const unit = text.charCodeAt(i);
      if (
        unit < Byte.Space ||
        unit > Byte.LastAscii ||
        unit === Byte.Quote ||
        unit === Byte.Backslash
      ) {
        return void this.#anyString(text);
      }
      bytes[at++] = unit;
    }
    bytes[at++] = Byte.Quote;
    this.length = at;
  }

  #anyString(text: string): void {
    if (NEEDS_ESCAPE.test(text)) return void this.#utf8(JSON.stringify(text));
    this.#byte(Byte.Quote);
    this.#utf8(text);
    this.#byte(Byte.Quote);
  }

  #utf8(text: string): void {
    const most = text.length < USUAL_BYTES ? text.length * 3 : Buffer.byteLength(text);
    this.length += this.#reserve(most).write(text, this.length, most);
  }

  #byte(byte: Byte): void {
    this.#reserve(1)[this.length++] = byte;
  }

  #reserve(count: number): Buffer {
    return this.length + count <= this.#bytes.length ? this.#bytes : this.#grow(count);
  }

  #grow(count: number): Buffer {
    const needed = this.length + count;
    if (needed > 2 ** 30) throw new Refusal('the JSON is larger than 1 GiB');
    const larger = Buffer.allocUnsafeSlow(Math.max(needed + USUAL_BYTES, this.length * 2));
    this.#bytes.copy(larger, 0, 0, this.length);
    this.#bytes = larger;
    return larger;
  }
}

const NOT_CONVERTED = Symbol('not converted');

/** What stands for an object in JSON, unless that is its own properties. */
function convert(value: object): unknown {
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype !== null) {
    checkValue(value);
    if (isDate(value)) timeOf(value);
    else if (isMap(value)) return mapToObject(value);
    else if (isBoxedPrimitive(value)) return value.valueOf();
    else if (isAnyArrayBuffer(value)) unexpected('a value that JSON can hold', value);
    else if (isSet(value) || (ArrayBuffer.isView(value) && !Buffer.isBuffer(value))) {
      return [...(value as Iterable<unknown>)];
    }
  }
  const { toJSON } = value as { toJSON?: unknown };
  return typeof toJSON === 'function' ? toJSON.call(value) : NOT_CONVERTED;
}

/** A value as JSON text. A property that is undefined is left out. */
export function formatJson(value: unknown): string {
  const writer = new JsonWriter();
  writer.value(value, 1);
  return writer.toText();
}
