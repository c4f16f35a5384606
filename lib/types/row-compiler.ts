// Builds the function that turns packed cells into rows, once for each result shape.
import { Kind } from '../addon/protocol';
import { type Cells, NULL_TAG, parsedTag } from './cells';
import { conversionError, type Decoder, type ReadCell, readNull } from './codec';
import { generated, keySource } from './generated';
import { displayName, type PgType } from './pg-type';

/** A column of a result. */
export interface Column {
  readonly name: string;
  readonly type: PgType;
}

/** How a row, or part of one, is built from columns. */
export type Layout =
  | { kind: 'column'; index: number; decoder: Decoder; whenNull: () => unknown }
  | { kind: 'object'; keys: readonly string[]; parts: readonly Layout[] }
  | { kind: 'array'; parts: readonly Layout[] }
  | { kind: 'map'; part: Layout; convert: (value: never) => unknown }
  /** Null if all of the part's columns are. */
  | { kind: 'nullable'; part: Layout };

type Leaf = Extract<Layout, { kind: 'column' }>;

/** Appends `count` rows, whose cells start at `at`, to `rows`. Throws ConversionError. */
export type ReadRows = (cells: Cells, at: number, count: number, rows: unknown[]) => void;

/** The columns that a layout reads, in order. */
export function leavesOf(layout: Layout): Leaf[] {
  if (layout.kind === 'column') return [layout];
  return 'parts' in layout ? layout.parts.flatMap(leavesOf) : leavesOf(layout.part);
}

/** For a reader of `kinds`: the tag of the parsed cells that it can read, and which of their parts. */
function parsedFor(kinds: number): [tag: number, part: number] {
  // The text of a valid int8 is its digits.
  return kinds === Kind.Int8Text ? [parsedTag(Kind.Int8), 0] : [parsedTag(kinds), 1];
}

/** The function that reads a cell of a binary or a text result. */
export function cellReader({ binary, parse }: Decoder, isBinary: boolean): ReadCell {
  if (!binary) return (cells, at) => parse(cells.text(at));
  const { kinds, read } = binary;
  if (isBinary) return read;
  const [tag, part] = parsedFor(kinds);
  return (cells, at) =>
    cells.high(at) === tag ? read(cells, cells.low(at) + part) : parse(cells.text(at));
}

/** The error for whatever was thrown while reading a column. */
export function columnError(thrown: unknown, column: Column | undefined): Error {
  return conversionError(
    thrown,
    column ? { column: column.name, type: displayName(column.type) } : {},
  );
}

/** Generated code gives each shape call sites of its own, which is what lets V8 inline the readers. */
function generate(
  layout: Layout,
  columns: readonly Column[],
  isBinary: boolean,
): ReadRows | undefined {
  const functions: unknown[] = [];
  const refer = (target: unknown): string => `f${functions.push(target) - 1}`;
  const isNull = ({ index }: Leaf): string => `words[at * 2 + ${index * 2 + 1}] === ${NULL_TAG}`;
  const value = ({ decoder: { binary, parse }, index }: Leaf): string => {
    if (isBinary && binary) return `${refer(binary.read)}(cells, at + ${index})`;
    const fromText = `${refer(parse)}(cells.text(at + ${index}))`;
    if (!binary) return fromText;
    const [tag, part] = parsedFor(binary.kinds);
    const parsed = `${refer(binary.read)}(cells, words[at * 2 + ${index * 2}] + ${part})`;
    return `words[at * 2 + ${index * 2 + 1}] === ${tag} ? ${parsed} : ${fromText}`;
  };
  const source = (node: Layout): string => {
    switch (node.kind) {
      case 'column': {
        const whenNull = node.whenNull === readNull ? 'null' : `${refer(node.whenNull)}()`;
        return `(column = ${node.index}, ${isNull(node)} ? ${whenNull} : ${value(node)})`;
      }
      case 'object':
        return `{${node.parts.map((part, i) => `${keySource(node.keys[i])}: ${source(part)}`).join(',\n')}}`;
      case 'array':
        return `[${node.parts.map(source).join(',\n')}]`;
      case 'map':
        return `${refer(node.convert)}(${source(node.part)})`;
      case 'nullable':
        return `(${leavesOf(node).map(isNull).join(' && ') || 'false'} ? null : ${source(node.part)})`;
    }
  };
  const row = source(layout);
  const body = `const [${functions.map((_, i) => `f${i}`).join(', ')}] = functions;
    return function readRows(cells, at, count, rows) {
      const words = cells.words;
      let column = 0;
      try {
        for (let i = 0; i < count; i++, at += ${columns.length}) rows[rows.length] = ${row};
      } catch (thrown) {
        throw fail(thrown, column);
      }
    };`;
  const fail = (thrown: unknown, index: number): Error => columnError(thrown, columns[index]);
  return generated({ functions, fail }, body);
}

/** The same reader from closures, for runtimes that forbid generated code. */
function compose(layout: Layout, columns: readonly Column[], isBinary: boolean): ReadRows {
  let column = 0;
  const build = (node: Layout): ReadCell => {
    if (node.kind === 'column') {
      const read = cellReader(node.decoder, isBinary);
      return (cells, at) => {
        column = node.index;
        return cells.isNull(at + column) ? node.whenNull() : read(cells, at + column);
      };
    }
    if ('parts' in node) {
      const parts = node.parts.map(build);
      if (node.kind === 'array') return (cells, at) => parts.map((part) => part(cells, at));
      return (cells, at) =>
        Object.fromEntries(parts.map((part, i) => [node.keys[i], part(cells, at)]));
    }
    const part = build(node.part);
    if (node.kind === 'map') return (cells, at) => node.convert(part(cells, at) as never);
    const leaves = leavesOf(node);
    return (cells, at) =>
      leaves.length > 0 && leaves.every(({ index }) => cells.isNull(at + index))
        ? null
        : part(cells, at);
  };
  const readRow = build(layout);
  return (cells, at, count, rows) => {
    try {
      for (let i = 0; i < count; i++) rows.push(readRow(cells, at + i * columns.length));
    } catch (thrown) {
      throw columnError(thrown, columns[column]);
    }
  };
}

/** The reader for a layout, of binary or of text results. */
export function compileRows(
  layout: Layout,
  columns: readonly Column[],
  isBinary: boolean,
): ReadRows {
  return generate(layout, columns, isBinary) ?? compose(layout, columns, isBinary);
}
