import { ConversionError, type ConversionSubject, messageOf } from '../errors';
import type { Cells } from './cells';

/** Reads the value in a cell that is not NULL. */
export type ReadCell<T = unknown> = (cells: Cells, at: number) => T;

/** A typed array that can hold a column. */
export type VectorConstructor =
  | Int16ArrayConstructor
  | Int32ArrayConstructor
  | Uint32ArrayConstructor
  | Float64ArrayConstructor
  | BigInt64ArrayConstructor;

/** Reads one type. Text and binary must give the same value. Either throws if it cannot. */
export interface Decoder<T = unknown> {
  parse(text: string): T;
  /** Absent if the type is read from text alone. `kinds` tells the addon how to pack it. */
  readonly binary?: { readonly kinds: number; readonly read: ReadCell<T> };
  /** What `columns()` keeps these values in, if not an array. */
  readonly vector?: VectorConstructor;
}

/** Gives the text that the server reads as exactly `value`, which is not null, or throws. */
export type Format = (value: unknown) => string;

/** Converts one type in both directions. */
export interface Codec<T = unknown> extends Decoder<T> {
  readonly format: Format;
}

/** A codec's reason for not converting a value. Whoever knows which value it was adds that. */
export class Refusal extends Error {}

/** The cause of a refusal that looking a type up again may cure. */
export class AlteredType extends Error {}

/** How deeply a parameter may nest. It is also what stops a circular one. */
const DEEPEST_NESTING = 256;

/** Refuses a value that is nested past the limit. */
export function checkDepth(depth: number): void {
  if (depth > DEEPEST_NESTING) {
    throw new Refusal(`the value is circular, or nested more than ${DEEPEST_NESTING} levels deep`);
  }
}

/** Refuses undefined, which could mean NULL or be a mistake. */
export function refuseUndefined(): never {
  throw new Refusal('the value is undefined; pass null for NULL');
}

/** Reads NULL as null. */
export const readNull = (): null => null;

/** Refuses NULL, for a trait that is not nullable. */
export function refuseNull(): never {
  throw new Refusal('expected a value, got NULL; make its trait nullable()');
}

/** Refuses text that the server should never print. */
export function malformed(): never {
  throw new Refusal('the server sent a malformed value');
}

/** Refuses a value of the wrong JavaScript type. It names the type, since values may be secret. */
export function unexpected(expected: string, value: unknown): never {
  throw new Refusal(`expected ${expected}, got ${describeValue(value)}`);
}

function describeValue(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value !== 'object') return `a ${typeof value}`;
  if (Array.isArray(value)) return 'an array';
  const name: unknown = Object.getPrototypeOf(value)?.constructor?.name;
  return typeof name === 'string' && name !== 'Object' ? `an instance of ${name}` : 'an object';
}

/** `value` as an object with fields, or a refusal. */
export function expectObject(value: unknown, expected: string): Record<string, unknown> {
  if (Object.prototype.toString.call(value) !== '[object Object]') unexpected(expected, value);
  return value as Record<string, unknown>;
}

/** A Map's entries as an object. Keys must be strings. */
export function mapToObject(map: ReadonlyMap<unknown, unknown>): Record<string, unknown> {
  for (const key of map.keys()) if (typeof key !== 'string') unexpected('string keys', key);
  return Object.fromEntries(map);
}

/** The ConversionError for whatever a codec or a user's callback threw. */
export function conversionError(thrown: unknown, subject: ConversionSubject): ConversionError {
  const cause = thrown instanceof Refusal ? thrown.cause : thrown;
  return new ConversionError(messageOf(thrown), { ...subject, cause });
}

/** A decoder that passes each value through `convert`. */
export function mapDecoder<From, To>(
  { parse, binary }: Decoder<From>,
  convert: (value: From) => To,
): Decoder<To> {
  return {
    parse: (text) => convert(parse(text)),
    binary: binary && { kinds: binary.kinds, read: (cells, at) => convert(binary.read(cells, at)) },
  };
}

/** The name of a column or field under the `camelCase` option. Outer underscores stay. */
export function toCamelCase(name: string): string {
  return name.replace(/(?<=[^_])_+([^_])/gu, (_, letter: string) => letter.toUpperCase());
}

/** Runs `convert`, and has any failure say in which `place` of a larger value it happened. */
export function within<T>(place: string, convert: () => T): T {
  try {
    return convert();
  } catch (thrown) {
    const cause = thrown instanceof Refusal ? thrown.cause : thrown;
    throw new Refusal(`${place}: ${messageOf(thrown)}`, { cause });
  }
}
