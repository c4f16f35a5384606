// The traits of types that have no parts.
import { isUint8Array } from 'node:util/types';
import { UsageError } from '../../errors';
import { checkOptions, is } from '../../support/options';
import { type Codec, type Decoder, mapDecoder, Refusal } from '../codec';
import * as datetime from '../codecs/datetime';
import { json, jsonb, jsonbString, jsonString } from '../codecs/json';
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
import { isStandardSchema, type StandardSchema, validateDocument } from '../standard-schema';
import { requireTemporal } from '../temporal';
import { type AnyTrait, type Behaviour, behaviourOf, Trait } from './trait';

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
export function withVariants<Base extends AnyTrait, Variants extends object>(
  trait: Base,
  variants: Variants,
): Base & Variants {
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

/** A trait that refuses ±Infinity, with a variant that allows them. */
export type FiniteTrait<T> = Trait<T> & {
  /** Also allows ±Infinity. */
  orInfinity(): Trait<T | number>;
};

/** Builds a FiniteTrait from the codec that allows the infinities. */
export function finiteTrait<T extends object>(
  name: BuiltinName,
  codec: Codec<T | number>,
  alsoReads: BuiltinName = name,
): FiniteTrait<T> {
  const make = <U>(each: Codec<U>): Trait<U> => scalar(name, each, { [alsoReads]: each });
  return withVariants(make(finite(codec)), { orInfinity: constant(make(codec)) });
}

/** A trait for timestamp or timestamptz, with its variants. */
export type TimestampTrait<Temporal> = FiniteTrait<Date> & {
  /** ISO text in UTC, with microseconds. */
  string(): Trait<string>;
  /** An Instant for timestamptz and a PlainDateTime for timestamp. Needs a global Temporal. */
  temporal(): FiniteTrait<Temporal>;
};

/** Builds `t.timestamp` or `t.timestamptz`. As a Date or a string, each reads the other's type too. */
export function timestampTrait<Temporal extends object>(
  name: 'timestamp' | 'timestamptz',
  temporalCodec: Codec<Temporal | number>,
): TimestampTrait<Temporal> {
  const other = name === 'timestamp' ? 'timestamptz' : 'timestamp';
  const { timestamp, timestampString } = datetime;
  const temporal = finiteTrait(name, temporalCodec);
  return withVariants(finiteTrait(name, timestamp, other), {
    string: constant(scalar(name, timestampString, { [other]: timestampString })),
    temporal() {
      requireTemporal();
      return temporal;
    },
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

/** Makes a trait for JSON documents. A schema checks them; without one, `T` is only your claim. */
export interface JsonTrait {
  <T = unknown>(schema?: StandardSchema<T>): Trait<T>;
  /** The document's text, in both directions. */
  string(): Trait<string>;
}

/** A document is checked as it will be stored, so whatever is written can be read back. */
function checkedJson(codec: Codec, schema: StandardSchema): Codec {
  const decoder = mapDecoder(codec, (document) => validateDocument(schema, document));
  return {
    ...decoder,
    format(value) {
      const text = codec.format(value);
      decoder.parse(text);
      return text;
    },
  };
}

/** Builds `t.json` or `t.jsonb`, whose traits write `name` and read json and jsonb alike. */
export function jsonTrait(name: 'json' | 'jsonb'): JsonTrait {
  const make = (codecs: Record<typeof name, Codec>): Trait<unknown> =>
    scalar(name, codecs[name], codecs);
  const unchecked = make({ json, jsonb });
  const parsed = <T>(schema?: StandardSchema<T>): Trait<T> => {
    if (schema === undefined) return unchecked as Trait<T>;
    if (!isStandardSchema(schema)) throw new UsageError(`t.${name} takes a Standard Schema`);
    return make({ json: checkedJson(json, schema), jsonb: checkedJson(jsonb, schema) }) as Trait<T>;
  };
  const text = make({ json: jsonString, jsonb: jsonbString }) as Trait<string>;
  return Object.assign(parsed, { string: constant(text) });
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
