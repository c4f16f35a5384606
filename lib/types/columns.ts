// Results by column, with numbers in typed arrays and no row objects.
import { Kind } from '../addon/protocol';
import { type Cells, NULL_TAG } from './cells';
import type { Decoder } from './codec';
import { cellReader, columnError } from './row-compiler';
import { type RowFormat, RowReader } from './row-format';

/** A column's values: a typed array for a type that reads as a number or bigint. */
export type Vector =
  Int16Array | Int32Array | Uint32Array | Float64Array | BigInt64Array | unknown[];

/** One column. Where `nulls` has 1, `values` has 0 if it is a typed array and otherwise null. */
export interface ColumnData {
  values: Vector;
  nulls: Uint8Array;
}

/** What `columns()` gives. */
export interface ColumnsResult {
  rowCount: number;
  columns: Record<string, ColumnData>;
}

/** The rows of one packet. */
type Chunk = ColumnData[];

type Fill = (cells: Cells, at: number, stride: number, into: ColumnData) => void;

function allocate({ vector }: Decoder, length: number): ColumnData {
  const values = vector ? new vector(length) : new Array(length).fill(null);
  return { values, nulls: new Uint8Array(length) };
}

// The commonest kinds have loops of their own: a call for each value would box every number.
const fillInt32: Fill = ({ words }, at, stride, { values, nulls }) => {
  for (let i = 0; i < nulls.length; i++, at += stride) {
    if (words[at * 2 + 1] === NULL_TAG) nulls[i] = 1;
    else values[i] = words[at * 2];
  }
};

const fillDouble: Fill = ({ words, doubles }, at, stride, { values, nulls }) => {
  for (let i = 0; i < nulls.length; i++, at += stride) {
    if (words[at * 2 + 1] === NULL_TAG) nulls[i] = 1;
    else values[i] = doubles[at];
  }
};

const fillInt64: Fill = ({ words, bigints }, at, stride, { values, nulls }) => {
  for (let i = 0; i < nulls.length; i++, at += stride) {
    if (words[at * 2 + 1] === NULL_TAG) nulls[i] = 1;
    else values[i] = bigints[words[at * 2]];
  }
};

function filler(decoder: Decoder, isBinary: boolean): Fill {
  const kinds = isBinary && decoder.vector ? decoder.binary?.kinds : undefined;
  if (kinds === Kind.Int2 || kinds === Kind.Int4) return fillInt32;
  if (kinds === Kind.Float4 || kinds === Kind.Float8) return fillDouble;
  if (kinds === Kind.Int8 && decoder.vector === BigInt64Array) return fillInt64;
  const read = cellReader(decoder, isBinary);
  return (cells, at, stride, { values, nulls }) => {
    for (let i = 0; i < nulls.length; i++, at += stride) {
      if (cells.isNull(at)) nulls[i] = 1;
      else values[i] = read(cells, at);
    }
  };
}

/** The reader of `columnChunks`, which can also join what it has read. */
export class ColumnsReader extends RowReader {
  constructor(
    columns: Parameters<RowFormat['reader']>[0],
    private readonly keys: readonly string[],
    private readonly decoders: readonly Decoder[],
  ) {
    super(columns, decoders, (isBinary) => {
      const fills = decoders.map((decoder) => filler(decoder, isBinary));
      return (cells, at, count, chunks) => {
        const chunk = decoders.map((decoder, index) => {
          const data = allocate(decoder, count);
          try {
            fills[index](cells, at + index, decoders.length, data);
          } catch (thrown) {
            throw columnError(thrown, columns[index]);
          }
          return data;
        });
        chunks.push(chunk);
      };
    });
  }

  /** Joins the chunks of a result of `rowCount` rows. */
  join(chunks: readonly unknown[], rowCount: number): ColumnsResult {
    const entries = this.decoders.map((decoder, index): [string, ColumnData] => {
      if (chunks.length === 1) return [this.keys[index], (chunks[0] as Chunk)[index]];
      const whole = allocate(decoder, rowCount);
      let offset = 0;
      for (const chunk of chunks as Chunk[]) {
        const { values, nulls } = chunk[index];
        if (Array.isArray(values)) {
          for (let i = 0; i < values.length; i++) whole.values[offset + i] = values[i];
        } else {
          (whole.values as Float64Array).set(values as Float64Array, offset);
        }
        whole.nulls.set(nulls, offset);
        offset += nulls.length;
      }
      return [this.keys[index], whole];
    });
    return { rowCount, columns: Object.fromEntries(entries) };
  }
}

/** In place of rows, a chunk of columns for each packet. */
export const columnChunks: RowFormat = {
  reader: (columns, mappings) =>
    new ColumnsReader(
      columns,
      columns.map(({ name }) => mappings.keyOf(name)),
      columns.map(({ type }) => mappings.decoder(type)),
    ),
};
