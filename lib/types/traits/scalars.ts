// The traits of types that have no parts.
import { isUint8Array } from 'node:util/types';
import { UsageError } from '../../errors';
import { checkOptions, is } from '../../support/options';
import { type Codec, type Decoder, mapDecoder, Refusal } from '../codec';
import * as datetime from '../codecs/datetime';
import { json, jsonb } from '../codecs/json';
import * as numbers from '../codecs/numbers';
import { hstore } from '../codecs/record';
import * as texts from '../codecs/text';
import { type CustomCodec, Mappings } from '../mappings';
import {
  type BuiltinName,
  baseOf,
  builtin,
  builtinByOid,
  builtinName,
  isNamed,
  type PgType,
} from '../pg-type';
import { snapshot } from '../snapshot';
import { type Behaviour, behaviourOf, Trait } from './trait';

type Decoders<T> = Partial<Record<BuiltinName, Decoder<T>>>;

/** The trait that writes `name` with `codec`, and reads that type and the `others`. */
export function scalar<T>(name: BuiltinName, codec: Codec<T>, others: Decoders<T> = {}): Trait<T> {
  const decoders: Decoders<T> = { ...others, [name]: codec };
  return new Trait({
    label: name,
    type: builtin(name).oid,
    decoder(type) {
      const found = builtinName(baseOf(type));
      return found && decoders[found];
    },
    format: codec.format,
  });
}

/** Gives a trait methods that return its variants. */
export function withVariants<T, Variants extends object>(
  trait: Trait<T>,
  variants: Variants,
): Trait<T> & NoInfer<Variants> {
  return Object.assign(trait, variants);
}

/** A function that always returns `value`. Readers are cached by trait, so variants are made once. */
export function constant<T>(value: T): () => T {
  return () => value;
}

/** The same codec, but it refuses the infinities, which are not of its TypeScript type. */
export function finite<T extends object>(codec: Codec<T | number>): Codec<T> {
  const check = (value: T | number): T => {
    if (typeof value !== 'number') return value;
    throw new Refusal(`the value is ${value}; allow that with the trait's orInfinity()`);
  };
  return { ...mapDecoder(codec, check), format: codec.format };
}

/** The narrower integers, converted for a trait that can hold them all. */
export function smallIntegers<T>(convert: (value: number) => T): Decoders<T> {
  return { int2: mapDecoder(numbers.int2, convert), int4: mapDecoder(numbers.int4, convert) };
}

/** The wider integers, for a trait that checks each value against its own range. */
export function narrowed(codec: Codec<number>): Decoders<number> {
  const check = (value: number | bigint): number => Number(codec.format(value));
  return { int4: mapDecoder(numbers.int4, check), int8: mapDecoder(numbers.int8, check) };
}

/** A trait for timestamp or timestamptz, with its variants. */
export type TimestampTrait = Trait<Date> & {
  /** ISO text in UTC, with microseconds. */
  string(): Trait<string>;
  /** Also allows ±Infinity. */
  orInfinity(): Trait<Date | number>;
};

/** Builds `t.timestamp` or `t.timestamptz`. */
export function timestampTrait(name: 'timestamp' | 'timestamptz'): TimestampTrait {
  const either = <T>(codec: Codec<T>): Trait<T> =>
    scalar(name, codec, { timestamp: codec, timestamptz: codec });
  return withVariants(either(finite(datetime.timestamp)), {
    string: constant(either(datetime.timestampString)),
    orInfinity: constant(either(datetime.timestamp)),
  });
}

const defaults = new Mappings();

/** The decoder for a type whose default value is its text, or undefined for any other. */
function stringDecoder(type: PgType): Decoder<string> | undefined {
  const decoder = defaults.decoder(type);
  return decoder === texts.text || decoder === texts.printed || decoder === texts.uuid
    ? (decoder as Decoder<string>)
    : undefined;
}

/** Writes `name`, and reads the text types, uuid, enums, and every type that has no mapping of its own. */
export function textTrait(name: BuiltinName): Trait<string> {
  return new Trait({ ...scalar(name, texts.text).behaviour, decoder: stringDecoder });
}

const copyOfBytes = (value: unknown): Buffer | undefined =>
  isUint8Array(value) ? Buffer.from(value) : undefined;

/** bytea, sent in binary. */
export const byteaTrait: Trait<Buffer> = new Trait({
  ...scalar('bytea', texts.bytea).behaviour,
  bytes: copyOfBytes,
});

/** The hstore extension's type. */
export const hstoreTrait: Trait<Record<string, string | null>> = new Trait({
  label: 'hstore',
  type: 'hstore',
  decoder: (type) => (defaults.decoder(type) === hstore ? hstore : undefined),
  format: hstore.format,
});

/** Makes the trait that writes `name` and reads json and jsonb alike. */
export function jsonTrait(name: 'json' | 'jsonb'): <T = unknown>() => Trait<T> {
  const codecs = { json, jsonb };
  const trait = scalar(name, codecs[name], codecs);
  return <T>() => trait as Trait<T>;
}

/** Any column, by the client's own mappings, NULL included. It writes as if there were no trait. */
export const unknownTrait: Trait<unknown> = new Trait({
  label: 'any type',
  type: 0,
  decoder: (type, mappings) => mappings.decoder(type),
  format(value) {
    const copy = snapshot(value);
    return typeof copy === 'string'
      ? texts.formatText(copy)
      : (type, writer) => writer.format(copy, type);
  },
  bytes: (value) => (Buffer.isBuffer(value) ? copyOfBytes(value) : undefined),
}).nullable();

/** One of these labels, in an enum or text column. As a parameter, the server infers its type. */
export function enumTrait<const Label extends string>(labels: readonly Label[]): Trait<Label>;
export function enumTrait<const Label extends string>(...labels: Label[]): Trait<Label>;
export function enumTrait(...given: unknown[]): Trait<string> {
  const labels: unknown[] = given.length === 1 && Array.isArray(given[0]) ? given[0] : given;
  if (labels.length === 0 || labels.some((label) => typeof label !== 'string')) {
    throw new UsageError("t.enum takes one or more labels: t.enum('a', 'b')");
  }
  const allowed = new Set<unknown>(labels);
  const label = `one of ${labels.map((each) => `'${each}'`).join(', ')}`;
  const check = (value: unknown): string => {
    if (allowed.has(value)) return value as string;
    const found = typeof value === 'string' ? `'${value.slice(0, 64)}'` : typeof value;
    throw new Refusal(`expected ${label}, got ${found}`);
  };
  return new Trait({
    label: 'an enum',
    type: 0,
    decoder(type) {
      const decoder = stringDecoder(type);
      return decoder && mapDecoder(decoder, check);
    },
    format: (value) => texts.formatText(check(value)),
  });
}

/** How to convert a type through its text. */
export interface CustomType<T> {
  /** The type's name in `pg_type`, with or without its schema. */
  name: string;
  decode: (text: string) => T;
  /** Without it, the trait can only read. */
  encode?: ((value: T) => string) | undefined;
}

function matches(type: PgType, name: string): boolean {
  return isNamed(type, name) || (type.kind === 'domain' && matches(type.element, name));
}

/** A trait for the type of this name. Listed in `types.custom`, it becomes that type's default. */
export function customTrait<T>(definition: CustomType<T>): Trait<T> {
  const rules = { name: is.string, decode: is.function, encode: is.function };
  const { name, decode, encode } = checkOptions<CustomType<T>>(definition, rules, 't.custom');
  if (!name || !decode) throw new UsageError('t.custom needs a name and a decode function');
  const asText: Behaviour = {
    label: name,
    type: texts.formatText(name),
    decoder: (type) => (matches(type, name) ? (stringDecoder(type) ?? texts.printed) : undefined),
    format: texts.formatText,
  };
  return new Trait<string>(asText).map(decode, encode);
}

/** What an entry of `types.custom` stands for. Throws UsageError unless it names one type. */
export function customCodec(trait: unknown): CustomCodec {
  const { type, decoder, format } = behaviourOf(trait, 'each of types.custom');
  const known = typeof type === 'number' ? builtinByOid(type) : undefined;
  const name = known ? `${known.schema}.${known.name}` : type;
  if (typeof name === 'string' && !name.endsWith('[]')) return { name, decoder, format };
  throw new UsageError('types.custom takes traits that name a type, such as those from t.custom');
}
