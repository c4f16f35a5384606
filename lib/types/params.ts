// Turns a call's values into what the addon sends.
import { ConversionError } from '../errors';
import { flatArray } from './array-param';
import { conversionError } from './codec';
import { JsonParam } from './json-param';
import type { Mappings } from './mappings';
import { baseOf, builtin, displayName, isJson, type PgType } from './pg-type';
import { formatScalar, Instance, Param, snapshot, unwrap } from './snapshot';
import { type WireValue, Written } from './wire';

/** The server drops a connection that sends a message of 1 GiB. */
const LARGEST_MESSAGE = 2 ** 30 - 2 ** 20;

const TIMESTAMPTZ = builtin('timestamptz');
const TIMESTAMP = builtin('timestamp');

/** A snapshot whose text depends on the type that the server infers. */
class Undecided {
  constructor(readonly value: unknown) {}
}

/** A statement's parameters, captured at the call. Throws ConversionError for a bad one. */
export class BoundParams {
  /** The types that parameters name for themselves, with 0 for the rest. Undefined if none does. */
  readonly declared: (number | string)[] | undefined;
  /** Whether `encode` needs the types that the server infers. */
  readonly needsTypes: boolean = false;
  readonly #values: (WireValue | Undecided)[];

  constructor(values: readonly unknown[], mappings: Mappings) {
    const bound: (WireValue | Undecided)[] = new Array(values.length);
    let index = 0;
    try {
      for (; index < values.length; index++) {
        const value = unwrap(values[index]);
        if (value instanceof Param) {
          const { wire } = value;
          bound[index] = typeof wire === 'function' ? new Undecided(value) : wire;
          if (typeof wire === 'function') this.needsTypes = true;
          if (value.type === 0) continue;
          this.declared ??= new Array(values.length).fill(0);
          this.declared[index] = value.type;
        } else {
          bound[index] = capture(value, mappings);
          if (bound[index] instanceof Undecided) this.needsTypes = true;
        }
      }
    } catch (thrown) {
      throw conversionError(thrown, { parameter: index + 1 });
    }
    this.#values = bound;
  }

  /** Whether the parameter at this index is one of those. */
  needsTypeAt(index: number): boolean {
    return this.#values[index] instanceof Undecided;
  }

  get count(): number {
    return this.#values.length;
  }

  /** The values to send. `types` is used only if `needsTypes`. */
  encode(types: readonly PgType[], mappings: Mappings): readonly WireValue[] {
    if (!this.needsTypes) return checkSize(this.#values as WireValue[]);
    const encoded = this.#values.map((value, index) => {
      if (!(value instanceof Undecided)) return value;
      const type: PgType | undefined = types[index];
      try {
        return type ? encodeAs(value.value, type, mappings) : formatScalar(plain(value.value));
      } catch (thrown) {
        throw conversionError(thrown, { parameter: index + 1, type: type && displayName(type) });
      }
    });
    return checkSize(encoded);
  }
}

const plain = (value: unknown): unknown => (value instanceof JsonParam ? value.snapshot() : value);

/** The forms that are cheaper than `mappings.encode` and mean the same, where there is one. */
function shortcut(value: unknown, type: PgType, mappings: Mappings): WireValue | undefined {
  if (mappings.hasCustom && mappings.customFor(type)) return undefined;
  if (value instanceof Date) return type === TIMESTAMPTZ || type === TIMESTAMP ? value : undefined;
  if (value instanceof JsonParam) return isJson(type) ? value.json() : undefined;
  const base = baseOf(type);
  if (base.kind !== 'array' || mappings.customFor(base.element)) return undefined;
  const items = value instanceof Instance ? value.data : value;
  return Array.isArray(items) ? flatArray(items, base.element) : undefined;
}

function encodeAs(value: unknown, type: PgType, mappings: Mappings): WireValue {
  return shortcut(value, type, mappings) ?? mappings.encode(plain(value), type);
}

function capture(value: unknown, mappings: Mappings): WireValue | Undecided {
  if (typeof value === 'object') {
    if (value === null) return null;
    if (value instanceof Date) return new Undecided(snapshot(value));
    if (JsonParam.suits(value)) return new Undecided(new JsonParam(value));
    const copy = snapshot(value);
    return Buffer.isBuffer(copy) && !mappings.hasCustom ? copy : new Undecided(copy);
  }
  const meaningful =
    typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean';
  if (meaningful && mappings.hasCustom) return new Undecided(value);
  if (typeof value === 'number') {
    // In this range the addon prints what String would, and faster.
    const size = Math.abs(value);
    if (size >= 1e-6 ? size <= Number.MAX_SAFE_INTEGER : Object.is(value, 0)) return value;
    // Fine for a float, but an int8 would silently get digits that the caller never meant.
    if (Number.isInteger(value) && !Number.isSafeInteger(value)) return new Undecided(value);
  }
  return formatScalar(value);
}

function hasLength(value: WireValue): value is string | Uint8Array | Written {
  return typeof value === 'string' || ArrayBuffer.isView(value) || value instanceof Written;
}

function checkSize(values: readonly WireValue[]): readonly WireValue[] {
  let units = 0;
  for (const value of values) if (hasLength(value)) units += value.length;
  if (units * 3 < LARGEST_MESSAGE) return values;

  let bytes = 0;
  for (const [index, value] of values.entries()) {
    if (hasLength(value))
      bytes += typeof value === 'string' ? Buffer.byteLength(value) : value.length;
    if (bytes >= LARGEST_MESSAGE) {
      throw new ConversionError("a statement's parameters must total less than 1 GiB", {
        parameter: index + 1,
      });
    }
  }
  return values;
}
