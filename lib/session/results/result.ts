import { Fault } from '../../addon/protocol';
import { ConversionError, UsageError } from '../../errors';
import type { Cells } from '../../types/cells';
import { AlteredType } from '../../types/codec';
import { builtinByOid, displayName, hasFields } from '../../types/pg-type';
import type { RowFormat, RowReader } from '../../types/row-format';
import type { Completion } from './events';
import { type Field, NO_COLUMNS, type Shape, type TypeContext } from './shape';

/** What a statement gave. */
export interface Result<R> {
  rows: R[];
  /** The rows returned or affected; 0 for a command that counts none. */
  rowCount: number;
  /** Such as `SELECT` or `CREATE TABLE`; empty for an empty statement. */
  command: string;
  fields: readonly Field[];
}

/** What each fault of the addon means. */
export const FAULTS: Record<Fault, string> = {
  [Fault.Malformed]: 'the server sent a malformed value',
  [Fault.InvalidUtf8]: 'the server sent text that is not UTF-8; client_encoding must stay UTF8',
  [Fault.TooLong]: 'the value is too large for a JavaScript string; read it in parts, or as bytea',
  [Fault.ShapeChanged]: "the result's columns are not of the types and formats that were asked for",
};

/** The error for a result that passed `maxResultBytes`. */
export function tooLarge(limit: number): UsageError {
  return new UsageError(
    `the result is larger than maxResultBytes (${limit}); read it with stream(), or raise the limit`,
  );
}

/** Gathers one statement's rows. A failure to read them is kept until `finish`. */
export class ResultBuilder {
  rows: unknown[] = [];
  shape: Shape = NO_COLUMNS;
  reader: RowReader | undefined;
  command = '';
  /** The count in the command's tag, or -1 if it has none. */
  tagCount = -1;
  /** How many rows have arrived. */
  received = 0;
  /** About how much the rows weigh. Known once the result is complete. */
  bytes = 0;
  error: unknown;
  /** Text that arrived before its types were known. */
  #deferred: [cells: Cells, at: number, count: number][] | undefined;

  /** Whether a mismatch has already had its types looked up afresh. */
  #refreshed = false;

  /** With a `binaryReader`, the rows will come in binary by its plan. */
  constructor(
    private readonly format: RowFormat,
    private readonly binaryReader?: RowReader,
  ) {
    this.reader = binaryReader;
  }

  add(cells: Cells, at: number, count: number, context: TypeContext): void {
    this.received += count;
    if (this.error) return;
    const before = this.rows.length;
    try {
      if (this.binaryReader) {
        cells.source = context.native;
        this.binaryReader.binary(cells, at, count, this.rows);
        return;
      }
      if (!this.reader && !this.#deferred) this.#findReader(context);
      if (this.reader) {
        this.reader.text(cells, at, count, this.rows);
        return;
      }
      if (this.error) return;
    } catch (error) {
      if (!((error as Error).cause instanceof AlteredType && this.#refresh(context))) {
        this.fail(error);
        return;
      }
      this.rows.length = before;
    }
    this.#deferred ??= [];
    this.#deferred.push([cells.keep(), at, count]);
  }

  complete({ command, count, bytes, hasColumns }: Completion): this {
    if (!hasColumns) this.shape = NO_COLUMNS;
    this.command = command;
    this.tagCount = count;
    this.bytes = bytes;
    return this;
  }

  /** Drops the rows, and has `finish` throw `error`. */
  fail(error: unknown): void {
    this.error ??= error;
    this.rows = [];
    this.#deferred = undefined;
  }

  /** Fails because the addon could not pack a value. */
  unreadable(fault: Fault, index: number): void {
    const field: Field | undefined = this.shape.fields[index];
    const type = field && builtinByOid(field.typeOid);
    const subject = field ? { column: field.name, type: type && displayName(type) } : {};
    this.fail(new ConversionError(FAULTS[fault], subject));
  }

  /** Whether the catalogue must be asked about the shape's types before `finish`. */
  lacksTypes(context: TypeContext): boolean {
    if (this.reader || this.error || this.shape === NO_COLUMNS) return false;
    this.#findReader(context);
    return !this.reader && !this.error;
  }

  /** Reads whatever had to wait. Throws the first failure. */
  finish(context: TypeContext): this {
    if (this.lacksTypes(context)) {
      const unknown = this.shape.fields.find(({ typeOid }) => !context.catalog.all([typeOid]));
      throw new ConversionError(
        'its type was dropped, or the transaction that made it failed, before it could be looked up',
        {
          column: unknown?.name,
        },
      );
    }
    try {
      if (this.#deferred) for (const part of this.#deferred) this.reader?.text(...part, this.rows);
    } catch (error) {
      if ((error as Error).cause instanceof AlteredType) context.catalog.clock.generation++;
      this.fail(error);
    }
    this.#deferred = undefined;
    if (this.error) throw this.error;
    return this;
  }

  toResult<R>(): Result<R> {
    const { command, tagCount, shape } = this;
    const rowCount = tagCount < 0 ? this.received : tagCount;
    return { rows: this.rows as R[], rowCount, command, fields: shape.fields };
  }

  /** Leaves the reader undefined if a type must be looked up first, or if the format does not fit. */
  #findReader(context: TypeContext): void {
    try {
      this.reader = this.shape.reader(this.format, context);
      // What is looked up from here on is fresh.
      if (!this.reader) this.#refreshed = true;
    } catch (error) {
      if (!this.#refresh(context)) this.fail(error);
    }
  }

  /** Another client may have altered a composite type. True if the types are to be looked up again. */
  #refresh({ catalog }: TypeContext): boolean {
    if (this.#refreshed || !catalog.all(this.shape.oids)?.some(hasFields)) return false;
    this.#refreshed = true;
    this.reader = undefined;
    catalog.clock.generation++;
    return true;
  }
}
