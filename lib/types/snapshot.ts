// Copies a parameter at the call, since its type, and so its text, may be known only later.
import { types } from 'node:util';
import { Refusal, unexpected } from './codec';
import { formatTimestamp, timeOf } from './codecs/datetime';
import { checkDepth, mapToObject } from './codecs/json';
import { numberText } from './codecs/numbers';
import { bytea, formatText } from './codecs/text';
import { formatTemporal } from './temporal';

/** The method by which a class converts itself: `[toParam]()` returns the value to send instead. */
export const toParam: unique symbol = Symbol.for('pqlane.toParam');

/** A value as the addon takes it. A number is an int32, and bytes are sent in binary. */
export type WireValue = string | number | Uint8Array | null;

/** A parameter that is already encoded, as `x.param(value)` and `sql.json(value)` give. */
export class Param {
  /** @internal */
  constructor(
    /** @internal */ readonly wire: string | Uint8Array | null,
    /** The type's OID or name, or 0 to let the server infer it. */
    readonly type: number | string,
  ) {}
}

/** Several parameters that fill consecutive placeholders, as a tuple's `param` gives. */
export class ParamList {
  /** @internal */
  constructor(readonly params: readonly Param[]) {}
}

/** An instance of a class, which cannot be copied, with what it held at the call. */
export class Instance {
  constructor(
    /** For a custom codec. */
    readonly original: object,
    /** A snapshot of its `toJSON()` or its properties. */
    readonly data: unknown,
    /** Its text for any type but JSON, if it has one. */
    readonly text?: string,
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
  if (value === undefined) throw new Refusal('the value is undefined; pass null for NULL');
  if (types.isDate(value)) return formatTimestamp(value);
  if (types.isUint8Array(value)) return bytea.format(value);
  if (typeof value !== 'object') throw new Refusal(`a ${typeof value} cannot be a parameter`);
  return unexpected('a string (cast the placeholder if you meant another type: $1::jsonb)', value);
}

function copyProperties(value: object, depth: number): Record<string, unknown> {
  const copy: Record<string, unknown> = { ...value };
  for (const key of Object.keys(copy)) {
    // The spread made `__proto__` an own property, so assigning to it is safe.
    if (typeof copy[key] === 'object') copy[key] = snapshot(copy[key], depth + 1);
  }
  return copy;
}

/** A deep copy made of primitives, Dates, bytes, arrays, plain objects and Instances. */
export function snapshot(given: unknown, depth = 1): unknown {
  const value = unwrap(given);
  if (typeof value !== 'object' || value === null) return value;
  checkDepth(depth);
  if (Array.isArray(value)) return Array.from(value, (item) => snapshot(item, depth + 1));

  const { toJSON } = value as { toJSON?: unknown };
  const prototype: unknown = Object.getPrototypeOf(value);
  const plain = prototype === null || Object.getPrototypeOf(prototype) === null;
  if (plain && typeof toJSON !== 'function') return copyProperties(value, depth);

  if (types.isDate(value)) return new Date(timeOf(value));
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (types.isUint8Array(value)) return new Uint8Array(value);
  if (types.isAnyArrayBuffer(value)) return Buffer.from(new Uint8Array(value));
  if (types.isDataView(value)) {
    return Buffer.from(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  }
  if (types.isTypedArray(value) || types.isSet(value)) return snapshot([...value], depth);
  if (types.isMap(value)) return copyProperties(mapToObject(value), depth);
  if (types.isBoxedPrimitive(value)) return value.valueOf();
  if (types.isPromise(value)) throw new Refusal('the value is a Promise; await it first');
  if (value instanceof Param || value instanceof ParamList) {
    throw new Refusal('a typed parameter or sql.json cannot be nested inside another value');
  }
  const data =
    typeof toJSON === 'function'
      ? snapshot(toJSON.call(value), depth + 1)
      : copyProperties(value, depth);
  return new Instance(value, data, formatTemporal(value));
}
