// Reads rows with pg's parsers, and skips the text wherever that cannot change a value.
import { Kind } from '../../addon/protocol';
import { builtinOids } from '../../types/builtin-types';
import { type Decoder, type ReadCell, readNull } from '../../types/codec';
import { arrayDecoder } from '../../types/codecs/array';
import { DAY_MS, formatClock, formatDay } from '../../types/codecs/calendar';
import { date, time, timetz } from '../../types/codecs/datetime';
import { jsonbString, treeOr } from '../../types/codecs/json';
import * as numbers from '../../types/codecs/numbers';
import { bytea, text, uuid } from '../../types/codecs/text';
import type { BuiltinName } from '../../types/pg-type';
import { type Column, compileRows, type Layout, type ReadRows } from '../../types/row-compiler';
import { type RowFormat, RowReader } from '../../types/row-format';
import type { CustomTypesConfig, TypeParser } from '../declarations';
import { stockParser } from './parsers';

type Binary = Decoder['binary'];
type Table = Partial<Record<BuiltinName, Pick<Decoder, 'binary'>>>;

const YEAR_100 = Date.parse('0100-01-01T00:00:00Z');
const YEAR_275000 = Date.UTC(275_000, 0);

/** pg's parser has ways of its own with the first century and with the ends of Date's range. */
function timestamps(zone: string, toDate: (milliseconds: number) => Date): Pick<Decoder, 'binary'> {
  const read: ReadCell = (cells, at) => {
    const milliseconds = cells.doubles[at];
    if (milliseconds >= YEAR_100 + DAY_MS && milliseconds < YEAR_275000)
      return toDate(milliseconds);
    if (!Number.isFinite(milliseconds)) return milliseconds;
    const days = Math.floor(milliseconds / DAY_MS);
    const clock = formatClock((milliseconds - days * DAY_MS) * 1000);
    return stockParser(builtinOids.timestamp[0])(formatDay(days, ` ${clock}${zone}`));
  };
  return { binary: { kinds: Kind.Timestamp, read } };
}

function asLocalTime(milliseconds: number): Date {
  const wall = new Date(milliseconds);
  const sinceMidnight = milliseconds - Math.floor(milliseconds / DAY_MS) * DAY_MS;
  return new Date(
    wall.getUTCFullYear(),
    wall.getUTCMonth(),
    wall.getUTCDate(),
    0,
    0,
    0,
    sinceMidnight,
  );
}

function converted(binary: Binary, convert: (value: never) => unknown): Binary {
  return binary && { ...binary, read: (cells, at) => convert(binary.read(cells, at) as never) };
}

function byOid(table: Table): [number, Binary][] {
  return Object.entries(table).map(([name, { binary }]) => [
    builtinOids[name as BuiltinName][0],
    binary,
  ]);
}

const { bool, int2, int4, oid, float4, float8, int8String: int8, numeric } = numbers;
const STRINGS = { text, varchar: text, bpchar: text, uuid, int8 };
const ELEMENTS = { ...STRINGS, bool, int2, int4, float4, float8 };

/** Binary readers that give what the type's stock parser would. Each has a bit in a mask. */
const STOCK = new Map(
  [
    ...byOid({ ...ELEMENTS, name: text, oid, numeric, bytea }),
    ...byOid({
      json: { binary: { kinds: Kind.JsonTree, read: treeOr(JSON.parse) } },
      jsonb: { binary: { kinds: Kind.JsonbTree, read: treeOr(JSON.parse) } },
      timestamp: timestamps('', asLocalTime),
      timestamptz: timestamps('+00', (milliseconds) => new Date(milliseconds)),
    }),
    ...Object.entries(ELEMENTS).map(([name, element]): [number, Binary] => [
      builtinOids[name as BuiltinName][1],
      arrayDecoder(element, ',', { whenNull: readNull }).binary,
    ]),
  ].map(([oid, binary], index) => [oid, { binary, bit: 1 << index, parser: stockParser(oid) }]),
);

/** Binary readers that give the very text that the server would print, for any parser to read. */
const PRINTED = new Map(
  byOid({
    ...{ ...STRINGS, name: text, numeric, json: text, jsonb: jsonbString, date, time, timetz },
    bool: { binary: converted(bool.binary, (value: boolean) => (value ? 't' : 'f')) },
    int2: { binary: converted(int2.binary, String) },
    int4: { binary: converted(int4.binary, String) },
  }),
);

/** The types whose stock parser gives back the text that it is given. */
const VERBATIM = new Set(byOid({ ...STRINGS, name: text, numeric }).map(([oid]) => oid));

/** The parsers of one query. */
export class Parsing {
  constructor(readonly types: CustomTypesConfig) {}

  /** Readers are shared between queries, so this must be called before each batch of rows. */
  activate(): void {
    active = this;
  }
}

let active: Parsing;

/** The bit of a type in a mask, if `parser` is its stock parser and so can be skipped. Otherwise 0. */
function stockBit(oid: number, parser: TypeParser): number {
  const stock = STOCK.get(oid);
  return stock?.parser === parser ? stock.bit : 0;
}

/** Some libraries make new parsers for every query, so a reader looks them up instead of holding them. */
function createReader(columns: readonly Column[], asArrays: boolean, planned: number): RowReader {
  const oids = columns.map(({ type }) => type.oid);
  const parsers: TypeParser[] = [];
  const isFast = (oid: number, mask: number): boolean => (mask & (STOCK.get(oid)?.bit ?? 0)) !== 0;
  const decodersFor = (mask: number): Decoder[] =>
    oids.map((oid, index) => {
      const parse = (source: string): unknown => parsers[index](source);
      if (!isFast(oid, mask)) return { parse, binary: converted(PRINTED.get(oid), parse) };
      return { parse: VERBATIM.has(oid) ? text.parse : parse, binary: STOCK.get(oid)?.binary };
    });
  const compile = (mask: number, isBinary: boolean): ReadRows => {
    const parts = decodersFor(mask).map(
      (decoder, index): Layout => ({ kind: 'column', index, decoder, whenNull: readNull }),
    );
    const keys = columns.map(({ name }) => name);
    const layout: Layout = asArrays ? { kind: 'array', parts } : { kind: 'object', keys, parts };
    return compileRows(layout, columns, isBinary);
  };

  return new RowReader(columns, decodersFor(planned), (isBinary): ReadRows => {
    // Binary cells are packed as planned. Text can be read whichever way suits the parsers.
    const parsed = [...oids.keys()].filter((index) => !(isBinary && isFast(oids[index], planned)));
    if (parsed.length === 0) return compile(planned, isBinary);
    const compiled = new Map<number, ReadRows>();
    let resolvedFor: Parsing | undefined;
    let read: ReadRows;
    return (cells, at, count, rows) => {
      if (resolvedFor !== active) {
        let mask = isBinary ? planned : 0;
        for (const index of parsed) {
          parsers[index] = active.types.getTypeParser(oids[index], 'text');
          if (!isBinary) mask |= stockBit(oids[index], parsers[index]);
        }
        read = compiled.get(mask) ?? compile(mask, isBinary);
        compiled.set(mask, read);
        resolvedFor = active;
      }
      read(cells, at, count, rows);
    };
  });
}

const formats = new Map<number, RowFormat>();

/** The format for a query. `expected` has the types of its last result, and only affects speed. */
export function rowFormat(
  types: CustomTypesConfig,
  asArrays: boolean,
  expected: readonly number[],
): RowFormat {
  let mask = 0;
  for (const oid of expected) {
    if (STOCK.has(oid)) mask |= stockBit(oid, types.getTypeParser(oid, 'text'));
  }
  const key = asArrays ? ~mask : mask;
  let format = formats.get(key);
  if (!format) {
    format = { ignoresCatalog: true, reader: (columns) => createReader(columns, asArrays, mask) };
    formats.set(key, format);
  }
  return format;
}
