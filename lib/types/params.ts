// Turns a call's values into what the addon sends.
import { ConversionError } from '../errors';
import { flatArray } from './array-param';
import { conversionError } from './codec';
import { DateParam } from './date-param';
import { JsonParam } from './json-param';
import type { Mappings } from './mappings';
import { baseOf, builtin, displayName, isJson, type PgType } from './pg-type';
import { formatScalar, Instance, Param, snapshot, unwrap } from './snapshot';
import type { WireValue, Written } from './wire';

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
  readonly #values: (WireValue | Undecided)[];
  /** Where those that are undecided stand. */
  readonly #undecided: number[] | undefined;

  constructor(values: readonly unknown[], mappings: Mappings) {
    const bound: (WireValue | Undecided)[] = new Array(values.length);
    let undecided: number[] | undefined;
    let index = 0;
    try {
      for (; index < values.length; index++) {
        const value = unwrap(values[index]);
        const isParam = typeof value === 'object' && value instanceof Param;
        const captured = isParam ? captureParam(value) : capture(value, mappings);
        bound[index] = captured;
        if (typeof captured === 'object' && captured instanceof Undecided) {
          undecided ??= [];
          undecided.push(index);
        }
        if (!isParam || value.type === 0) continue;
        this.declared ??= new Array(values.length).fill(0);
        this.declared[index] = value.type;
      }
    } catch (thrown) {
      throw conversionError(thrown, { parameter: index + 1 });
    }
    this.#values = bound;
    this.#undecided = undecided;
  }

  /** Whether `encode` needs the types that the server infers. */
  get needsTypes(): boolean {
    return this.#undecided !== undefined;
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
    if (!this.#undecided) return checkSize(this.#values as WireValue[]);
    const encoded = this.#values.slice();
    for (const index of this.#undecided) {
      const { value } = encoded[index] as Undecided;
      const type: PgType | undefined = types[index];
      try {
        encoded[index] = type ? encodeAs(value, type, mappings) : formatScalar(plain(value));
      } catch (thrown) {
        throw conversionError(thrown, { parameter: index + 1, type: type && displayName(type) });
      }
    }
    return checkSize(encoded as WireValue[]);
  }
}

function plain(value: unknown): unknown {
  return value instanceof JsonParam || value instanceof DateParam ? value.snapshot() : value;
}

/** The forms that are cheaper than `mappings.encode` and mean the same, where there is one. */
function shortcut(value: unknown, type: PgType, mappings: Mappings): WireValue | undefined {
  if (mappings.hasCustom && mappings.customFor(type)) return undefined;
  if (value instanceof DateParam)
    return type === TIMESTAMPTZ || type === TIMESTAMP ? value : undefined;
  if (value instanceof JsonParam) return isJson(type) ? value.json() : undefined;
  const base = baseOf(type);
  if (base.kind !== 'array' || mappings.customFor(base.element)) return undefined;
  const items = value instanceof Instance ? value.data : value;
  return Array.isArray(items) ? flatArray(items, base.element) : undefined;
}

function encodeAs(value: unknown, type: PgType, mappings: Mappings): WireValue {
  return shortcut(value, type, mappings) ?? mappings.encode(plain(value), type);
}

function captureParam(param: Param): WireValue | Undecided {
  return typeof param.wire === 'function' ? new Undecided(param) : param.wire;
}

function capture(value: unknown, mappings: Mappings): WireValue | Undecided {
  if (typeof value === 'object') {
    if (value === null) return null;
    if (value instanceof Date) return new Undecided(new DateParam(value));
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
  return typeof value !== 'number' && value !== null;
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
