// One shape of a published table, and the readers of its tuples.
import { ConversionError, UsageError } from '../../errors';
import type { Cells } from '../../types/cells';
import { readNull } from '../../types/codec';
import type { Mappings } from '../../types/mappings';
import {
  type Column,
  compileRows,
  type Layout,
  leavesOf,
  type ReadRows,
} from '../../types/row-compiler';
import type { Behaviour } from '../../types/traits/trait';
import { NONE_UNCHANGED } from '../changes';
import { TupleFlag, UNCHANGED } from './messages';

/** A table of many large columns could otherwise have a reader for every subset of them. */
const MOST_PARTIAL_READERS = 256;

type ObjectLayout = Extract<Layout, { kind: 'object' }>;

interface Named {
  readonly schema: string;
  readonly table: string;
}

/** Reads tuples that lack the same columns. */
interface TupleReader {
  readonly read: ReadRows;
  readonly unchanged: readonly string[];
}

/** Adds the table to a ConversionError. Anything else is given back as it is. */
export function inTable(error: unknown, { schema, table }: Named): unknown {
  if (!(error instanceof ConversionError)) return error;
  const { message, cause, column, type } = error;
  const named = new ConversionError(`table "${schema}.${table}", ${message}`, { cause });
  return Object.assign(named, { column, type });
}

/** How a table's rows are built. Throws if the trait does not fit the columns. */
export function layoutOf(
  name: Named,
  columns: readonly Column[],
  mappings: Mappings,
  trait: Behaviour | undefined,
): ObjectLayout {
  if (!trait) {
    const parts = columns.map(({ type }, index): Layout => {
      return { kind: 'column', index, decoder: mappings.decoder(type), whenNull: readNull };
    });
    return { kind: 'object', keys: columns.map(({ name }) => mappings.keyOf(name)), parts };
  }
  let layout: Layout | undefined;
  try {
    layout = trait.names && trait.layout?.({ columns, mappings, next: 0 });
  } catch (error) {
    throw inTable(error, name);
  }
  if (layout?.kind === 'object') return layout;
  throw new UsageError(
    `the trait for "${name.table}" must be a plain t.object, since a change may hold only part of a row; map its properties and not the whole`,
  );
}

/** Reads the tuples of a table, as one Relation message described it. */
export class RelationReader {
  readonly #readers = new Map<string, TupleReader>();
  readonly #rows: unknown[] = [];
  #whole: TupleReader | undefined;
  #key: TupleReader | undefined;
  /** What the tuple that was last read lacks. */
  unchanged = NONE_UNCHANGED;

  constructor(
    private readonly columns: readonly Column[],
    private readonly isKey: readonly boolean[],
    private readonly layout: ObjectLayout,
  ) {}

  /** The row in the tuple at `head`, without the values that the server did not send. */
  read(cells: Cells, head: number): unknown {
    const reader = this.#readerFor(cells, head);
    this.unchanged = reader.unchanged;
    reader.read(cells, head + 1, 1, this.#rows);
    return this.#rows.pop();
  }

  #readerFor(cells: Cells, head: number): TupleReader {
    const flags = cells.high(head);
    if (flags === 0) {
      this.#whole ??= this.#compile(false, []);
      return this.#whole;
    }
    if (flags === TupleFlag.KeyOnly) {
      this.#key ??= this.#compile(true, []);
      return this.#key;
    }
    const unchanged: number[] = [];
    for (let index = 0, at = head + 1; index < this.columns.length; index++, at++) {
      if (cells.isNull(at) && cells.low(at) === UNCHANGED) unchanged.push(index);
    }
    const signature = `${flags}:${unchanged}`;
    let reader = this.#readers.get(signature);
    if (!reader) {
      if (this.#readers.size >= MOST_PARTIAL_READERS) this.#readers.clear();
      reader = this.#compile((flags & TupleFlag.KeyOnly) !== 0, unchanged);
      this.#readers.set(signature, reader);
    }
    return reader;
  }

  #compile(keyOnly: boolean, unchanged: readonly number[]): TupleReader {
    const { keys, parts } = this.layout;
    const indexes = parts.map((part) => leavesOf(part)[0].index);
    const isUnchanged = (_: unknown, place: number): boolean => unchanged.includes(indexes[place]);
    const isSent = (_: unknown, place: number): boolean =>
      !isUnchanged(_, place) && (!keyOnly || this.isKey[indexes[place]]);
    const sent: Layout = { kind: 'object', keys: keys.filter(isSent), parts: parts.filter(isSent) };
    return {
      read: compileRows(sent, this.columns, false),
      unchanged: Object.freeze(keys.filter(isUnchanged)),
    };
  }
}
