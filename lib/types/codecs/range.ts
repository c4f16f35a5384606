import { Kind } from '../../addon/protocol';
import { type Decoder, expectObject, type Format, malformed, Refusal } from '../codec';
import { itemsOf } from './array';
import { containerKinds, LiteralReader, quote } from './literal';

/** A range. A null bound is unbounded, and an empty range has two. */
export interface Range<T> {
  lower: T | null;
  upper: T | null;
  lowerInclusive: boolean;
  upperInclusive: boolean;
  empty: boolean;
}

const enum Flag {
  Empty = 1,
  LowerInclusive = 2,
  UpperInclusive = 4,
}

function build(lower: unknown, upper: unknown, flags: number): Range<unknown> {
  return {
    lower,
    upper,
    lowerInclusive: (flags & Flag.LowerInclusive) !== 0,
    upperInclusive: (flags & Flag.UpperInclusive) !== 0,
    empty: (flags & Flag.Empty) !== 0,
  };
}

/** Steps over one range, giving its bounds as text. */
function scanRange(reader: LiteralReader): [string | null, string | null, number] {
  if (reader.skip('empty')) return [null, null, Flag.Empty];
  let flags = reader.skip('[') ? Flag.LowerInclusive : 0;
  if (flags === 0) reader.expect('(');
  const lower = reader.item(',', '');
  reader.expect(',');
  const upper = reader.item(')]', '');
  if (reader.skip(']')) flags |= Flag.UpperInclusive;
  else reader.expect(')');
  return [lower, upper, flags];
}

/** Reads ranges of `element`. */
export function rangeDecoder(element: Decoder): Decoder<Range<unknown>> {
  const kinds = containerKinds(Kind.Range, element);
  const read = element.binary?.read;
  const bound = (text: string | null): unknown => (text === null ? null : element.parse(text));
  return {
    parse(text) {
      const reader = new LiteralReader(text);
      const [lower, upper, flags] = reader.end(scanRange(reader));
      return build(bound(lower), bound(upper), flags);
    },
    binary:
      kinds && read
        ? {
            kinds,
            read(cells, at) {
              const first = cells.low(at);
              const lower = cells.isNull(first + 1) ? null : read(cells, first + 1);
              const upper = cells.isNull(first + 2) ? null : read(cells, first + 2);
              return build(lower, upper, cells.low(first));
            },
          }
        : undefined,
  };
}

/** Reads multiranges as arrays of what `range` reads. */
export function multirangeDecoder(range: Decoder): Decoder<unknown[]> {
  const kinds = containerKinds(Kind.Multirange, range);
  const read = range.binary?.read;
  return {
    parse(text) {
      if (text === '{}') return [];
      const reader = new LiteralReader(text);
      const ranges: unknown[] = [];
      reader.expect('{');
      do {
        ranges.push(range.parse(reader.span(scanRange)));
      } while (reader.skip(','));
      reader.expect('}');
      return reader.end(ranges);
    },
    binary:
      kinds && read
        ? {
            kinds,
            read: (cells, at) =>
              Array.from({ length: cells.high(at) }, (_, index) => {
                const part = cells.low(at) + index;
                return cells.isNull(part) ? malformed() : read(cells, part);
              }),
          }
        : undefined,
  };
}

/** Writes a range. As in SQL, it includes its lower bound and not its upper unless it says so. */
export function formatRange(value: unknown, formatBound: Format): string {
  const expected = '{ lower, upper, lowerInclusive, upperInclusive, empty }';
  const fields = expectObject(value, expected);
  const { lower, upper, lowerInclusive = true, upperInclusive, empty, ...others } = fields;
  const [other] = Object.keys(others);
  if (other !== undefined) throw new Refusal(`expected ${expected}, but found "${other}"`);
  if (empty) return 'empty';
  if (lower === undefined || upper === undefined) {
    throw new Refusal('a range needs both lower and upper; use null for no bound');
  }
  const bound = (item: unknown): string => (item === null ? '' : quote(formatBound(item)));
  return `${lowerInclusive ? '[' : '('}${bound(lower)},${bound(upper)}${upperInclusive ? ']' : ')'}`;
}

/** Writes a multirange from an array of ranges. */
export function formatMultirange(value: unknown, formatOne: Format): string {
  return `{${itemsOf(value)
    .map((range) => formatOne(range))
    .join(',')}}`;
}
