// Chooses the codec for a type: the value table, and the `types` option that changes it.
import { isUtf8 } from 'node:buffer';
import { isUint8Array } from 'node:util/types';
import {
  type Codec,
  type Decoder,
  expectObject,
  Refusal,
  readNull,
  toCamelCase,
  unexpected,
  within,
} from './codec';
import { arrayDecoder, formatArray } from './codecs/array';
import * as datetime from './codecs/datetime';
import * as geometry from './codecs/geometry';
import { interval, intervalString } from './codecs/interval';
import * as json from './codecs/json';
import { formatJson } from './codecs/json-writer';
import * as numbers from './codecs/numbers';
import { formatMultirange, formatRange, multirangeDecoder, rangeDecoder } from './codecs/range';
import { formatComposite, hstore, parseComposite } from './codecs/record';
import { bytea, formatText, printed, text, uuid } from './codecs/text';
import {
  type Attribute,
  type BuiltinName,
  baseOf,
  builtinName,
  isJson,
  isNamed,
  type PgType,
} from './pg-type';
import { type Encoded, formatScalar, Instance, Param, restore, textFor } from './snapshot';
import { instant, plainDateTime, requireTemporal } from './temporal';

/** The choices among built-in mappings. Each default is listed first. */
export interface MappingOptions {
  /** `number` refuses a value beyond 2^53. */
  int8?: 'bigint' | 'string' | 'number' | undefined;
  /** `number` gives the nearest number. */
  numeric?: 'string' | 'number' | undefined;
  /**
   * For timestamptz and timestamp. `date` drops microseconds. `string` is ISO text in UTC, and
   * `temporal` is an Instant or a PlainDateTime of the global Temporal.
   */
  timestamp?: 'date' | 'string' | 'temporal' | undefined;
  /** `string` is ISO 8601, such as `P1DT2H`. */
  interval?: 'object' | 'string' | undefined;
  /** `date` is a Date at UTC midnight. */
  date?: 'string' | 'date' | undefined;
  /** For json and jsonb. */
  json?: 'parse' | 'string' | undefined;
}

/** A user's codec for the type of one name. */
export interface CustomCodec {
  readonly name: string;
  decoder(type: PgType, mappings: Mappings): Decoder | undefined;
  format(value: unknown): Encoded;
}

/** The `format` of a trait that has no encode function. The built-in mapping writes in its place. */
export function cannotWrite(): never {
  throw new Refusal('the trait has no encode function, so it can only read');
}

type Codecs = Partial<Record<BuiltinName, Codec>>;

function timestampCodecs(choice: MappingOptions['timestamp']): Codecs {
  if (choice === 'temporal') {
    requireTemporal();
    return { timestamp: plainDateTime, timestamptz: instant };
  }
  const codec = choice === 'string' ? datetime.timestampString : datetime.timestamp;
  return { timestamp: codec, timestamptz: codec };
}

function builtinCodecs(options: MappingOptions): Codecs {
  const { bool, int2, int4, oid, float4, float8 } = numbers;
  const { point, line, lseg, box, path, polygon, circle } = geometry;
  const int8s = { bigint: numbers.int8, string: numbers.int8String, number: numbers.int8Number };
  return {
    ...{ bool, int2, int4, oid, float4, float8, uuid, bytea },
    ...{ point, line, lseg, box, path, polygon, circle },
    ...{ text, varchar: text, bpchar: text, name: text, void: text },
    int8: int8s[options.int8 ?? 'bigint'],
    numeric: options.numeric === 'number' ? numbers.numericNumber : numbers.numeric,
    ...timestampCodecs(options.timestamp),
    interval: options.interval === 'string' ? intervalString : interval,
    date: options.date === 'date' ? datetime.dateObject : datetime.date,
    time: datetime.time,
    timetz: datetime.timetz,
    json: options.json === 'string' ? json.jsonString : json.json,
    jsonb: options.json === 'string' ? json.jsonbString : json.jsonb,
  };
}

/** Bytes as the text that they spell, which is what the server makes of them as a parameter. */
function decodeUtf8(bytes: Uint8Array): string {
  if (isUtf8(bytes)) return formatText(Buffer.from(bytes).toString());
  throw new Refusal('the bytes are not UTF-8 text');
}

/** How one client converts values when no trait says otherwise. */
export class Mappings {
  readonly #builtin: Codecs;
  readonly #custom: readonly CustomCodec[];
  readonly #codecs = new WeakMap<PgType, Codec>();

  constructor(
    readonly options: MappingOptions = {},
    custom: readonly CustomCodec[] = [],
    readonly camelCase = false,
  ) {
    this.#builtin = builtinCodecs(options);
    this.#custom = custom;
  }

  /** Whether a user's codec may give any value a meaning that depends on its type. */
  get hasCustom(): boolean {
    return this.#custom.length > 0;
  }

  /** The property that holds the column or field of this name. */
  keyOf(name: string): string {
    return this.camelCase ? toCamelCase(name) : name;
  }

  /** The user's codec for this type, or for what lies under it if it is a domain. */
  customFor(type: PgType): CustomCodec | undefined {
    const own = this.#custom.find(({ name }) => isNamed(type, name));
    return own ?? (type.kind === 'domain' ? this.customFor(type.element) : undefined);
  }

  /** How values of `type` are read. */
  decoder(type: PgType): Decoder {
    return this.customFor(type)?.decoder(type, this) ?? this.#codec(baseOf(type));
  }

  /** The text of a snapshot as a value of `type`, or null for NULL. A string is sent as it is. */
  format(value: unknown, type: PgType): string | null {
    if (value === null) return null;
    if (typeof value === 'string' || value === undefined) return formatScalar(value);
    if (value instanceof Param) {
      const { wire } = value;
      return isUint8Array(wire) ? bytea.format(wire) : textFor(wire, type, this);
    }
    const custom = this.#writerFor(type);
    if (custom) return textFor(custom.format(restore(value)), type, this);
    if (isJson(type)) return formatJson(value);

    const base = baseOf(type);
    const codec = this.#codec(base);
    // The server reads a primitive as it would the same text in SQL, but must not round an integer.
    if (typeof value !== 'object') {
      return builtinName(base) === 'int8' ? codec.format(value) : formatScalar(value);
    }
    if (value instanceof Instance) {
      return value.temporal?.(builtinName(base)) ?? this.format(value.data, type);
    }
    if (codec === text && isUint8Array(value)) return decodeUtf8(value);
    if (codec === text || (codec === printed && !isUint8Array(value))) return formatScalar(value);
    return codec.format(base.kind === 'base' ? restore(value) : value);
  }

  /** As `format`, but bytes that are the whole parameter stay bytes, to be sent in binary. */
  encode(value: unknown, type: PgType): string | Uint8Array | null {
    if (!isUint8Array(value) || this.#writerFor(type)) return this.format(value, type);
    const isList = !Buffer.isBuffer(value) && (isJson(type) || baseOf(type).kind === 'array');
    return isList ? this.format(value, type) : value;
  }

  #writerFor(type: PgType): CustomCodec | undefined {
    const custom = this.hasCustom ? this.customFor(type) : undefined;
    return custom?.format === cannotWrite ? undefined : custom;
  }

  #codec(type: PgType): Codec {
    let codec = this.#codecs.get(type);
    if (!codec) {
      codec = this.#build(type);
      this.#codecs.set(type, codec);
    }
    return codec;
  }

  #build(type: PgType): Codec {
    switch (type.kind) {
      case 'array':
        return this.#array(type.element);
      case 'range':
      case 'multirange': {
        const decoder = this.decoder(type.element);
        const inner = (item: unknown): string => formatText(this.format(item, type.element));
        return type.kind === 'range'
          ? { ...rangeDecoder(decoder), format: (value) => formatRange(value, inner) }
          : { ...multirangeDecoder(decoder), format: (value) => formatMultirange(value, inner) };
      }
      case 'composite':
        return this.#composite(type.attributes);
      case 'enum':
        return text;
      default: {
        const name = builtinName(type);
        if (name) return this.#builtin[name] ?? printed;
        return type.name === 'hstore' ? hstore : printed;
      }
    }
  }

  #array(element: PgType): Codec {
    // An inner array is an element where the element's own values can be arrays.
    const { kind } = baseOf(element);
    const flat =
      isJson(element) || kind === 'array' || kind === 'multirange' || this.#writerFor(element);
    const isBytes = builtinName(baseOf(element)) === 'bytea';
    const isLevel = (item: unknown): boolean =>
      !flat &&
      (Array.isArray(item instanceof Instance ? item.data : item) ||
        (!isBytes && isUint8Array(item) && !Buffer.isBuffer(item)));
    return {
      ...arrayDecoder(this.decoder(element), element.delimiter, { whenNull: readNull }),
      format: (value) =>
        isBytes && isUint8Array(value)
          ? unexpected('an array of Buffers', value)
          : formatArray(value, (item) => this.format(item, element), element.delimiter, isLevel),
    };
  }

  #composite(attributes: readonly Attribute[]): Codec {
    const keys = attributes.map(({ name }) => this.keyOf(name));
    const decoders = attributes.map(({ type }) => this.decoder(type));
    return {
      parse: (source) =>
        Object.fromEntries(
          parseComposite(source, keys.length).map((item, i) => [
            keys[i],
            item === null ? null : decoders[i].parse(item),
          ]),
        ),
      format: (value) => {
        const fields = expectObject(value, `{ ${keys.join(', ')} }`);
        const extra = Object.keys(fields).find((key) => !keys.includes(key));
        if (extra !== undefined) throw new Refusal(`the type has no field "${extra}"`);
        const missing = keys.find((key) => !Object.hasOwn(fields, key));
        if (missing !== undefined) throw new Refusal(`the field "${missing}" is missing`);
        return formatComposite(
          keys.map((key, i) =>
            within(`field "${key}"`, () => this.format(fields[key], attributes[i].type)),
          ),
        );
      },
    };
  }
}
