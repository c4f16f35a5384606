// Encodes rows of JavaScript values as COPY data, by the rules of parameters.
import { ConversionError } from '../../errors';
import type { Row } from '../../sql/query';
import { conversionError, Refusal } from '../../types/codec';
import * as numbers from '../../types/codecs/numbers';
import type { Mappings } from '../../types/mappings';
import { baseOf, builtinName, displayName } from '../../types/pg-type';
import type { Column } from '../../types/row-compiler';
import { snapshot } from '../../types/snapshot';
import { binaryWriter, CopyBuffer, type WriteField } from './binary';

const BINARY_HEADER = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');
const ESCAPES: Readonly<Record<string, string>> = {
  '\\': '\\\\',
  '\n': '\\n',
  '\r': '\\r',
  '\t': '\\t',
};
const SPECIAL = /[\\\n\r\t]/g;
const INTEGERS = { int2: numbers.int2, int4: numbers.int4, int8: numbers.int8 };

/** Turns rows into chunks, in binary for as long as every value allows. */
export class RowEncoder {
  readonly out: CopyBuffer = new CopyBuffer();
  /** How many rows have been encoded. */
  rows = 0;
  /** Undefined once it writes text. */
  #writers: WriteField[] | undefined;
  readonly #keys: string[];

  constructor(
    private readonly columns: readonly Column[],
    private readonly mappings: Mappings,
  ) {
    this.#keys = columns.map(({ name }) => mappings.keyOf(name));
    const writers = columns.map(({ type }) =>
      mappings.customFor(type) ? undefined : binaryWriter(type),
    );
    if (writers.includes(undefined)) return;
    this.#writers = writers as WriteField[];
    this.out.bytes.set(BINARY_HEADER, this.out.take(BINARY_HEADER.length));
  }

  get isBinary(): boolean {
    return this.#writers !== undefined;
  }

  /** Drops what has not been sent, and writes text from now on. */
  switchToText(): void {
    this.#writers = undefined;
    this.out.length = 0;
  }

  /** Ends binary data. */
  finish(): void {
    const at = this.out.take(2);
    this.out.view.setInt16(at, -1);
  }

  /** Appends a row. False, with nothing appended, if it needs text. Throws ConversionError. */
  add(row: unknown): boolean {
    const { columns, out } = this;
    const isArray = Array.isArray(row);
    if (isArray ? row.length !== columns.length : typeof row !== 'object' || row === null) {
      const reason = `expected an object, or an array of ${columns.length} values`;
      throw new ConversionError(reason, { row: this.rows + 1 });
    }
    const writers = this.#writers;
    const start = out.length;
    let index = 0;
    try {
      if (writers) {
        const at = out.take(2);
        out.view.setInt16(at, columns.length);
      }
      for (; index < columns.length; index++) {
        const value = isArray ? row[index] : this.#property(row as Row, index);
        if (!writers) {
          this.#addText(value, index);
        } else if (!this.#addBinary(writers[index], value, index)) {
          out.length = start;
          return false;
        }
      }
    } catch (thrown) {
      const { name, type } = columns[index];
      throw conversionError(thrown, { row: this.rows + 1, column: name, type: displayName(type) });
    }
    this.rows++;
    return true;
  }

  #property(row: Row, index: number): unknown {
    const value = row[this.#keys[index]];
    return value === undefined ? row[this.columns[index].name] : value;
  }

  #addBinary(write: WriteField, value: unknown, index: number): boolean {
    const { out } = this;
    const start = out.length;
    if (value !== null && write(out, value)) return true;
    out.length = start;
    const text = value === null ? null : this.#textOf(value, index);
    if (text !== null) return write(out, text);
    const at = out.take(4);
    out.view.setInt32(at, -1);
    return true;
  }

  #addText(value: unknown, index: number): void {
    const { out } = this;
    const text = this.#textOf(value, index);
    out.string(text === null ? '\\N' : text.replace(SPECIAL, (special) => ESCAPES[special]));
    const at = out.take(1);
    out.bytes[at] = index === this.columns.length - 1 ? 0x0a : 0x09;
  }

  #textOf(value: unknown, index: number): string | null {
    const { type } = this.columns[index];
    const text = this.mappings.format(snapshot(value), type);

    // The server would refuse these too, but only once all the rest had been sent.
    const name = builtinName(baseOf(type));
    if (text !== null && (name === 'int2' || name === 'int4' || name === 'int8')) {
      if (/^-?\d+$/.test(text)) INTEGERS[name].format(BigInt(text));
      else if (!/^\s*[+-]?\d\w*\s*$/.test(text)) throw new Refusal('the value is not an integer');
    }
    return text;
  }
}
