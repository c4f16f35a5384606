// Encodes the commonest arrays whole, with no string made for each element.
import { numberText } from './codecs/numbers';
import { textDefect } from './codecs/text';
import { builtinName, type PgType } from './pg-type';
import { Written } from './wire';

/** Dimensions, flags, element type, length and lower bound. */
const HEADER_BYTES = 20;
const LENGTH_BYTES = 4;

type Numbers = readonly (number | bigint)[];

/** How the elements of one type are written in binary. */
interface Element {
  readonly bytes: number;
  /** Whether the server would read this very value from each item's text. */
  holds(items: readonly unknown[]): boolean;
  /** Writes each item, after its length. */
  write(items: Numbers, view: DataView, at: number): void;
}

function holdsIntegers(items: readonly unknown[], limit: number): boolean {
  for (let i = 0; i < items.length; i++) {
    const item = items[i];
    if (!Number.isInteger(item) || Math.abs(item as number) >= limit) return false;
  }
  return true;
}

const isInt64 = (item: unknown): boolean =>
  typeof item === 'bigint' && BigInt.asIntN(64, item) === item;

// Each has a loop of its own, since a call for each item would cost more than writing it.
const ELEMENTS: Partial<Record<string, Element>> = {
  int2: {
    bytes: 2,
    holds: (items) => holdsIntegers(items, 2 ** 15),
    write(items, view, at) {
      for (let i = 0; i < items.length; i++, at += LENGTH_BYTES + 2) {
        view.setInt32(at, 2);
        view.setInt16(at + LENGTH_BYTES, items[i] as number);
      }
    },
  },
  int4: {
    bytes: 4,
    holds: (items) => holdsIntegers(items, 2 ** 31),
    write(items, view, at) {
      for (let i = 0; i < items.length; i++, at += LENGTH_BYTES + 4) {
        view.setInt32(at, 4);
        view.setInt32(at + LENGTH_BYTES, items[i] as number);
      }
    },
  },
  int8: {
    bytes: 8,
    holds: (items) => holdsIntegers(items, 2 ** 53) || items.every(isInt64),
    write(items, view, at) {
      for (let i = 0; i < items.length; i++, at += LENGTH_BYTES + 8) {
        const item = items[i];
        view.setInt32(at, 8);
        if (typeof item === 'bigint') {
          view.setBigInt64(at + LENGTH_BYTES, item);
        } else {
          view.setInt32(at + LENGTH_BYTES, Math.floor(item / 2 ** 32));
          view.setUint32(at + LENGTH_BYTES + 4, item >>> 0);
        }
      }
    },
  },
  float8: {
    bytes: 8,
    holds: (items) => items.every(Number.isFinite),
    write(items, view, at) {
      for (let i = 0; i < items.length; i++, at += LENGTH_BYTES + 8) {
        view.setInt32(at, 8);
        view.setFloat64(at + LENGTH_BYTES, items[i] as number);
      }
    },
  },
};

class BinaryArray extends Written {
  readonly isBinary = true;

  constructor(
    private readonly items: Numbers,
    private readonly oid: number,
    private readonly element: Element,
  ) {
    super();
  }

  get length(): number {
    return HEADER_BYTES + this.items.length * (LENGTH_BYTES + this.element.bytes);
  }

  write(_: Uint8Array, view: DataView, at: number): void {
    view.setInt32(at, 1);
    view.setInt32(at + 4, 0);
    view.setUint32(at + 8, this.oid);
    view.setInt32(at + 12, this.items.length);
    view.setInt32(at + 16, 1);
    this.element.write(this.items, view, at + HEADER_BYTES);
  }

  text(): string {
    return `{${this.items.map(numberText)}}`;
  }
}

function joinStrings(items: readonly unknown[], delimiter: string): string | undefined {
  if (!items.every((item) => typeof item === 'string' && !item.includes('"'))) return undefined;
  const text = `{"${items.join(`"${delimiter}"`)}"}`;
  return text.includes('\\') || textDefect(text) ? undefined : text;
}

/**
 * An array of `type`, if its items are all numbers that fit or all strings that need no escape.
 * Otherwise undefined: the general way then encodes it, or finds what is wrong with it.
 */
export function flatArray(items: readonly unknown[], type: PgType): Written | string | undefined {
  if (items.length === 0) return undefined;
  if (typeof items[0] === 'string') return joinStrings(items, type.delimiter);
  const element = ELEMENTS[builtinName(type) ?? ''];
  return element?.holds(items) ? new BinaryArray(items as Numbers, type.oid, element) : undefined;
}
