import { ConversionError, UsageError } from '../../errors';
import {
  conversionError,
  type Decoder,
  mapDecoder,
  readNull,
  refuseNull,
  refuseUndefined,
} from '../codec';
import { cannotWrite, type Mappings } from '../mappings';
import { displayName, type PgType } from '../pg-type';
import type { Column, Layout } from '../row-compiler';
import { layoutReader, type RowFormat } from '../row-format';
import { type Encoded, Param, ParamList } from '../snapshot';

/** @internal A result's columns, which traits take in order or by name. */
export interface ColumnSource {
  readonly columns: readonly Column[];
  readonly mappings: Mappings;
  /** The first column that has not been taken. */
  next: number;
}

/** @internal What a trait does. */
export interface Behaviour {
  /** The trait's name in messages. */
  readonly label: string;
  /** The OID or name of the type that it writes, or 0 to let the server infer it. */
  readonly type: number | string;
  /** What NULL reads as. Absent if NULL is refused. */
  readonly whenNull?: () => unknown;
  /** The decoder for one value of `type`, or undefined if the trait does not read that type. */
  decoder(type: PgType, mappings: Mappings): Decoder | undefined;
  /** Encodes one value now. It may leave to a function what depends on the inferred type. */
  format(value: unknown): Encoded;
  /** For a trait that spans columns: takes those that it reads. */
  layout?(source: ColumnSource): Layout;
  /** If `layout` goes by name, and so leaves other columns alone: the names. */
  readonly names?: readonly string[];
  /** The column or field that it reads inside `t.object`, if not the one that its key names. */
  readonly column?: string | undefined;
  /** For a trait that spans placeholders: their types, and their values. */
  readonly spread?: { types: readonly (number | string)[]; params(value: unknown): Param[] };
  /** The value's bytes, if they are sent in binary. */
  bytes?(value: unknown): Uint8Array | undefined;
  /** For an array: its innermost element, and how many dimensions surround that. */
  readonly array?: { element: Behaviour; dimensions: number };
}

/** @internal Reads the column at `index`, or throws a ConversionError that says how it differs. */
export function columnLayout(trait: Behaviour, source: ColumnSource, index: number): Layout {
  const { name, type } = source.columns[index];
  const subject = { column: name, type: displayName(type) };
  let decoder: Decoder | undefined;
  try {
    decoder = trait.decoder(type, source.mappings);
  } catch (thrown) {
    throw conversionError(thrown, subject);
  }
  if (!decoder) throw new ConversionError(`expected ${trait.label}, got ${subject.type}`, subject);
  return { kind: 'column', index, decoder, whenNull: trait.whenNull ?? refuseNull };
}

/** @internal Reads the next column, or as many as the trait spans. */
export function nextLayout(trait: Behaviour, source: ColumnSource): Layout {
  if (trait.layout) return trait.layout(source);
  if (source.next < source.columns.length) return columnLayout(trait, source, source.next++);
  throw new ConversionError(
    `expected ${trait.label} in column ${source.next + 1}, but the result has ${source.columns.length} column(s)`,
  );
}

/** @internal The parameters for one value: several if the trait spreads. */
export function paramsOf(trait: Behaviour, value: unknown): Param[] {
  if (value === undefined) refuseUndefined();
  return (
    trait.spread?.params(value) ?? [
      new Param(trait.bytes?.(value) ?? trait.format(value), trait.type),
    ]
  );
}

/** Converts one type in both directions, and carries its TypeScript type. Make them with `t`. */
export class Trait<T> {
  /** Carries `T` for the compiler. It does not exist at run time. */
  declare readonly '~type': T;
  #rows: RowFormat | undefined;

  /** @internal */
  constructor(/** @internal */ readonly behaviour: Behaviour) {}

  /** The same trait, but NULL is allowed and is null. Over several columns, all must be NULL. */
  nullable(): Trait<T | null> {
    const inner = this.behaviour;
    const { layout, spread, bytes } = inner;
    return new Trait({
      ...inner,
      whenNull: readNull,
      format: (value) => (value === null ? null : inner.format(value)),
      bytes: bytes && ((value) => (value === null ? undefined : bytes(value))),
      layout: layout && ((source) => ({ kind: 'nullable', part: layout(source) })),
      spread: spread && {
        types: spread.types,
        params: (value) =>
          value === null ? spread.types.map((type) => new Param(null, type)) : spread.params(value),
      },
    });
  }

  /** A trait for another JavaScript type. Without `encode` it can only read. */
  map<U>(decode: (value: T) => U, encode?: (value: U) => T): Trait<U> {
    const inner = this.behaviour;
    const { layout, spread, bytes, whenNull } = inner;
    if (typeof decode !== 'function' || (encode !== undefined && typeof encode !== 'function')) {
      throw new UsageError('map takes a decode function, and optionally an encode function');
    }
    const toInner = (encode ?? cannotWrite) as (value: unknown) => unknown;
    const convert = decode as (value: unknown) => U;
    return new Trait({
      label: inner.label,
      type: inner.type,
      whenNull: whenNull && (() => convert(whenNull())),
      names: inner.names,
      column: inner.column,
      decoder(type, mappings) {
        const decoder = inner.decoder(type, mappings);
        return decoder && mapDecoder(decoder, convert);
      },
      format: encode ? (value) => inner.format(toInner(value)) : cannotWrite,
      bytes: bytes && ((value) => bytes(toInner(value))),
      layout: layout && ((source) => ({ kind: 'map', part: layout(source), convert })),
      spread: spread && { types: spread.types, params: (value) => spread.params(toInner(value)) },
    });
  }

  /** The same trait, but inside `t.object` it reads the column of this name, whatever its key. */
  column(name: string): Trait<T> {
    if (typeof name !== 'string') throw new UsageError("column takes a column's name");
    return new Trait({ ...this.behaviour, column: name });
  }

  /** The same trait, but as a parameter it declares no type, so the server infers one. */
  inferred(): Trait<T> {
    const { spread } = this.behaviour;
    if (spread) throw new UsageError("call inferred() on a tuple's parts, not on the tuple");
    return new Trait({ ...this.behaviour, type: 0 });
  }

  /** `value` as a parameter of this type, encoded now. Throws ConversionError if it does not fit. */
  param(value: T): Param | ParamList {
    try {
      const params = paramsOf(this.behaviour, value);
      return this.behaviour.spread ? new ParamList(params) : params[0];
    } catch (thrown) {
      throw conversionError(thrown, { type: this.behaviour.label });
    }
  }

  /** @internal Whole rows, read by this trait. */
  get rows(): RowFormat {
    const { behaviour } = this;
    this.#rows ??= {
      reader(columns, mappings) {
        const source = { columns, mappings, next: 0 };
        const layout = nextLayout(behaviour, source);
        if (!behaviour.names && source.next < columns.length) {
          throw new ConversionError(
            `the trait reads ${source.next} column(s), but the result has ${columns.length}`,
            { column: columns[source.next].name },
          );
        }
        return layoutReader(layout, columns, mappings);
      },
    };
    return this.#rows;
  }
}

/** The TypeScript type that a trait reads and writes. */
export type Infer<X extends { readonly '~type': unknown }> = X['~type'];

/** Any trait, whatever its type. */
export interface AnyTrait {
  readonly '~type': unknown;
}

/** @internal The behaviour of a trait that a user passed as `what`. */
export function behaviourOf(trait: unknown, what: string): Behaviour {
  if (trait instanceof Trait) return trait.behaviour;
  throw new UsageError(`${what} must be a trait, such as t.int4`);
}
