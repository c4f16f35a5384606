// The forms that rows can take, and the readers for them.
import { ConversionError } from '../errors';
import { type Decoder, readNull } from './codec';
import type { Mappings } from './mappings';
import { type Column, compileRows, type Layout, leavesOf, type ReadRows } from './row-compiler';

/** Reads results of one shape. */
export class RowReader {
  /** Each column's type and kinds, for the addon. Undefined if any column is read from text alone. */
  readonly plan: readonly number[] | undefined;
  #binary: ReadRows | undefined;
  #text: ReadRows | undefined;

  constructor(
    columns: readonly Column[],
    decoders: readonly Decoder[],
    private readonly compile: (isBinary: boolean) => ReadRows,
  ) {
    const kinds = decoders.map((decoder) => decoder.binary?.kinds ?? 0);
    const plan = columns.flatMap(({ type }, index) => [type.oid, kinds[index]]);
    this.plan = kinds.includes(0) ? undefined : plan;
  }

  get binary(): ReadRows {
    this.#binary ??= this.compile(true);
    return this.#binary;
  }

  get text(): ReadRows {
    this.#text ??= this.compile(false);
    return this.#text;
  }
}

/** A form of rows. Readers are cached by its identity. */
export interface RowFormat {
  /** If true, a type that is not built in stays opaque, and the catalogue is never asked. */
  readonly ignoresCatalog?: boolean;
  /** Throws ConversionError if the columns do not fit. */
  reader(columns: readonly Column[], mappings: Mappings): RowReader;
}

/** The reader that builds rows by a layout. No two of its leaves may read one column. */
export function layoutReader(
  layout: Layout,
  columns: readonly Column[],
  mappings: Mappings,
): RowReader {
  const used = new Map(leavesOf(layout).map(({ index, decoder }) => [index, decoder]));
  const decoders = columns.map(({ type }, index) => used.get(index) ?? mappings.decoder(type));
  return new RowReader(columns, decoders, (isBinary) => compileRows(layout, columns, isBinary));
}

function defaultFormat(arrange: (parts: Layout[], keys: string[]) => Layout): RowFormat {
  return {
    reader(columns, mappings) {
      const parts = columns.map(({ type }, index): Layout => {
        return { kind: 'column', index, decoder: mappings.decoder(type), whenNull: readNull };
      });
      const keys = columns.map(({ name }) => mappings.keyOf(name));
      return layoutReader(arrange(parts, keys), columns, mappings);
    },
  };
}

/** An object for each row. Of columns with one name, the last wins. */
export const objectRows: RowFormat = defaultFormat((parts, keys) => ({
  kind: 'object',
  keys,
  parts,
}));

/** An array for each row. */
export const arrayRows: RowFormat = defaultFormat((parts) => ({ kind: 'array', parts }));

/** The first column's value for each row. */
export const firstColumn: RowFormat = defaultFormat((parts) => {
  if (parts.length === 0) throw new ConversionError('the result has no columns');
  return parts[0];
});
