import { isSet, isTypedArray } from 'node:util/types';
import { Kind } from '../../addon/protocol';
import type { Cells } from '../cells';
import { type Decoder, type ReadCell, Refusal, refuseUndefined, unexpected } from '../codec';
import { Instance } from '../snapshot';
import { containerKinds, LiteralReader, quote } from './literal';

/** PostgreSQL's own limit. */
const MOST_DIMENSIONS = 6;

/** What an array must be like. The default mapping allows anything; a trait does not. */
export interface ArrayRules {
  /** The number of dimensions. An empty array fits any. */
  readonly dimensions?: number;
  /** Gives a NULL element's value, or refuses it. */
  readonly whenNull: () => unknown;
}

function checkDimensions(found: number, dimensions?: number): void {
  if (found > MOST_DIMENSIONS) {
    throw new Refusal(`an array is nested more than ${MOST_DIMENSIONS} levels deep`);
  }
  if (dimensions !== undefined && found !== dimensions) {
    throw new Refusal(`expected an array of ${dimensions} dimension(s), got ${found}`);
  }
}

function binaryReader(read: ReadCell, rules: ArrayRules): ReadCell<unknown[]> {
  const readLevel = (cells: Cells, level: number, last: number, first: number): unknown[] => {
    const items: unknown[] = new Array(cells.low(level));
    if (level === last) {
      for (let i = 0; i < items.length; i++) {
        items[i] = cells.isNull(first + i) ? rules.whenNull() : read(cells, first + i);
      }
      return items;
    }
    let stride = 1;
    for (let inner = level + 1; inner <= last; inner++) stride *= cells.low(inner);
    for (let i = 0; i < items.length; i++) {
      items[i] = readLevel(cells, level + 1, last, first + i * stride);
    }
    return items;
  };
  return (cells, at) => {
    const dimensions = cells.high(at);
    if (dimensions === 0) return [];
    checkDimensions(dimensions, rules.dimensions);
    const elements = cells.low(at) + dimensions;
    return readLevel(cells, cells.low(at), elements - 1, elements);
  };
}

/** Reads arrays as nested JavaScript arrays. Lower bounds are dropped. */
export function arrayDecoder(
  element: Decoder,
  delimiter: string,
  rules: ArrayRules,
): Decoder<unknown[]> {
  const stops = `${delimiter}}`;
  const parseLevel = (reader: LiteralReader, levels: number): unknown[] => {
    const items: unknown[] = [];
    reader.expect('{');
    do {
      if (levels > 1) {
        items.push(parseLevel(reader, levels - 1));
      } else {
        const item = reader.item(stops, 'NULL');
        items.push(item === null ? rules.whenNull() : element.parse(item));
      }
    } while (reader.skip(delimiter));
    reader.expect('}');
    return items;
  };

  const kinds = containerKinds(Kind.Array, element);
  return {
    parse(text) {
      if (text === '{}') return [];
      const start = text[0] === '[' ? text.indexOf('=') + 1 : 0;
      let dimensions = 1;
      while (text[start + dimensions] === '{' && dimensions <= MOST_DIMENSIONS) dimensions++;
      checkDimensions(dimensions, rules.dimensions);
      const reader = new LiteralReader(text, start);
      return reader.end(parseLevel(reader, dimensions));
    },
    binary:
      kinds && element.binary
        ? { kinds, read: binaryReader(element.binary.read, rules) }
        : undefined,
  };
}

/** The items of an array, Set or typed array. Otherwise, or if one is undefined, a refusal. */
export function itemsOf(value: unknown): readonly unknown[] {
  if (value instanceof Instance) return itemsOf(value.data);
  if (Array.isArray(value)) return value.includes(undefined) ? refuseUndefined() : value;
  return isSet(value) || isTypedArray(value) ? itemsOf([...value]) : unexpected('an array', value);
}

/** Writes an array. Items for which `isLevel` holds are further dimensions; the rest, elements. */
export function formatArray(
  value: unknown,
  formatElement: (item: unknown) => string | null,
  delimiter: string,
  isLevel: (item: unknown, depth: number) => boolean,
): string {
  const lengths: number[] = [];
  let elementDepth: number | undefined;
  const uneven = (): never => {
    throw new Refusal('the inner arrays must all have the same length, and none may be empty');
  };
  const formatLevel = (level: unknown, depth: number): string => {
    checkDimensions(depth);
    const items = itemsOf(level);
    lengths[depth] ??= items.length;
    if (lengths[depth] !== items.length || (depth > 1 && items.length === 0)) uneven();
    const texts = items.map((item) => {
      if (isLevel(item, depth)) return formatLevel(item, depth + 1);
      elementDepth ??= depth;
      if (elementDepth !== depth) uneven();
      const text = formatElement(item);
      return text === null ? 'NULL' : quote(text);
    });
    return `{${texts.join(delimiter)}}`;
  };
  return formatLevel(value, 1);
}
