// Copies a parameter at the call, since its type, and so its text, may be known only later.
import { isDeepStrictEqual, types } from 'node:util';
import { checkDepth, mapToObject, Refusal, refuseUndefined, unexpected } from './codec';
import { formatTimestamp, timeOf } from './codecs/datetime';
import { numberText } from './codecs/numbers';
import { bytea, formatText } from './codecs/text';
import type { PgType } from './pg-type';
import { formatTemporal, type TemporalText } from './temporal';
import { Written } from './wire';

/** The method by which a class converts itself: `[toParam]()` returns the value to send instead. */
export const toParam: unique symbol = Symbol.for('pqlane.toParam');

/** The conversions of the client that sends a parameter. */
export interface Writer {
  keyOf(name: string): string;
  format(value: unknown, type: PgType): string | null;
}

/** A value's text, null for NULL, or a function for text that depends on its type. */
export type Encoded = string | null | ((type: PgType, writer: Writer) => string | null);

/** The text of an encoded value. */
export function textFor(encoded: Encoded, type: PgType, writer: Writer): string | null {
  return typeof encoded === 'function' ? encoded(type, writer) : encoded;
}

/** A parameter that is already encoded, as `x.param(value)` and `sql.json(value)` give. */
export class Param {
  /** @internal */
  constructor(
    /** @internal */ readonly wire: Encoded | Uint8Array,
    /** The type's OID or name, or 0 to let the server infer it. */
    readonly type: number | string,
  ) {}
}

/** Several parameters that fill consecutive placeholders, as a tuple's `param` gives. */
export class ParamList {
  /** @internal */
  constructor(readonly params: readonly Param[]) {}
}

/** An object that is neither plain nor an array, with what it held at the call. */
export class Instance {
  constructor(
    /** A snapshot of its items, its `toJSON()` or its properties. */
    readonly data: unknown,
    /** Gives an object of its own class again. */
    readonly revive: () => object,
    /** For a Temporal value, its text for any type but JSON. */
    readonly temporal?: TemporalText,
  ) {}

  toJSON(): unknown {
    return this.data;
  }
}

/** What an object's `[toParam]()` gives, followed to the end. Other values are unchanged. */
export function unwrap(value: unknown): unknown {
  let current = value as { [toParam]?: unknown } | null;
  for (let depth = 1; typeof current === 'object' && current !== null; depth++) {
    if (typeof current[toParam] !== 'function') break;
    checkDepth(depth);
    current = current[toParam]();
  }
  return current;
}

/** The text of a value that needs no type to be written. */
export function formatScalar(value: unknown): string {
  if (typeof value === 'string') return formatText(value);
  if (typeof value === 'number' || typeof value === 'bigint') return numberText(value);
  if (typeof value === 'boolean') return String(value);
  if (value === undefined) refuseUndefined();
  if (value instanceof Written) return value.text();
  if (types.isDate(value)) return formatTimestamp(value);
  if (types.isUint8Array(value)) return bytea.format(value);
  if (typeof value !== 'object') throw new Refusal(`a ${typeof value} cannot be a parameter`);
  return unexpected('a string (cast the placeholder if you meant another type: $1::jsonb)', value);
}

/** Whether `JSON.rawJSON`, of Node 21 and later, has made it. Such a value cannot change. */
export const isRawJson = (Reflect.get(JSON, 'isRawJSON') ?? (() => false)) as (
  value: object,
) => value is { readonly rawJSON: string };

function isPlain(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function copyItems(items: Iterable<unknown>, depth: number): unknown[] {
  const copy: unknown[] = [];
  // Refusing at once also keeps a huge sparse array from being filled in.
  for (const item of items)
    copy.push(item === undefined ? refuseUndefined() : snapshot(item, depth + 1));
  return copy;
}

function copyArray(items: readonly unknown[], depth: number): unknown[] {
  for (let i = 0; i < items.length; i++) {
    const item = items[i];
    if (item === undefined || (typeof item === 'object' && item)) return copyItems(items, depth);
  }
  return [...items];
}

function copyProperties(value: object, depth: number): Record<string, unknown> {
  const copy: Record<string, unknown> = { ...value };
  for (const key of Object.keys(copy)) {
    // The spread made `__proto__` an own property, so assigning to it is safe.
    if (typeof copy[key] === 'object') copy[key] = snapshot(copy[key], depth + 1);
  }
  return copy;
}

function copyBytes(value: object): Uint8Array | undefined {
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (types.isUint8Array(value)) return new Uint8Array(value);
  if (types.isAnyArrayBuffer(value)) return Buffer.from(new Uint8Array(value));
  if (!types.isDataView(value)) return undefined;
  return Buffer.from(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
}

function copyCollection(value: object, depth: number): Instance | undefined {
  if (types.isTypedArray(value)) {
    const copy = value.slice();
    return new Instance([...copy], () => copy);
  }
  if (types.isSet(value)) {
    const items = copyItems(value, depth);
    return new Instance(items, () => new Set(items.map(restore)));
  }
  if (!types.isMap(value)) return undefined;
  const entries = copyProperties(mapToObject(value), depth);
  const keys = [...value.keys()] as string[];
  return new Instance(entries, () => new Map(keys.map((key) => [key, restore(entries[key])])));
}

/** Private fields cannot be copied, so the original serves for as long as it looks unchanged. */
function copyInstance(value: object, depth: number): Instance {
  const { toJSON } = value as { toJSON?: unknown };
  const hasJson = typeof toJSON === 'function';
  const data = hasJson ? snapshot(toJSON.call(value), depth + 1) : copyProperties(value, depth);
  const shallow = hasJson ? { ...value } : undefined;
  const revive = (): object => {
    const held = shallow ?? (restore(data) as object);
    if (isDeepStrictEqual({ ...value }, held)) return value;
    return Object.setPrototypeOf(held, Object.getPrototypeOf(value));
  };
  return new Instance(data, revive, formatTemporal(value));
}

/** A deep copy made of primitives, Dates, bytes, arrays, plain objects, Instances and Params. */
export function snapshot(given: unknown, depth = 1): unknown {
  const value = unwrap(given);
  if (typeof value !== 'object' || value === null) return value;
  checkDepth(depth);
  if (value instanceof Date) return new Date(timeOf(value));
  if (Array.isArray(value)) return copyArray(value, depth);
  if (isPlain(value)) {
    if (isRawJson(value)) return value;
    const hasJson = typeof (value as { toJSON?: unknown }).toJSON === 'function';
    return hasJson ? copyInstance(value, depth) : copyProperties(value, depth);
  }
  if (types.isDate(value)) return new Date(timeOf(value));
  if (types.isBoxedPrimitive(value)) return value.valueOf();
  if (value instanceof Param) return value;
  checkValue(value);
  return copyBytes(value) ?? copyCollection(value, depth) ?? copyInstance(value, depth);
}

/** Refuses the objects that are never data, and that would otherwise pass for `{}`. */
export function checkValue(value: object): void {
  if (types.isPromise(value)) throw new Refusal('the value is a Promise; await it first');
  if (value instanceof ParamList) {
    throw new Refusal("a tuple's parameter fills several placeholders, so it cannot be nested");
  }
  if (value instanceof Param) {
    throw new Refusal('a typed parameter or sql.json cannot be nested in JSON; pass its value');
  }
}

/** A snapshot with its Instances made real again, for code that expects what the user passed. */
export function restore(copy: unknown): unknown {
  if (typeof copy !== 'object' || copy === null) return copy;
  if (copy instanceof Instance) return copy.revive();
  if (Array.isArray(copy)) return copy.map(restore);
  if (!isPlain(copy) || isRawJson(copy)) return copy;
  return Object.fromEntries(Object.entries(copy).map(([key, item]) => [key, restore(item)]));
}
