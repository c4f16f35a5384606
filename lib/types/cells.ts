import type { Stored } from '../addon/protocol';

/** The high word of a NULL cell. */
export const NULL_TAG = -1;

/** The high word of a cell whose text the addon has parsed into `kinds`. */
export const parsedTag = (kinds: number): number => NULL_TAG - kinds;

/** Where a packet came from. */
export interface CellSource {
  info(): { serverVersion: number };
}

/**
 * A packet from the addon: 8-byte cells, each a double, an int64 or two int32s, and the strings
 * that they point into. A text cell is (start << 16 | end, string), or (-1, string) for all of it.
 * In a text result it may instead be (index, parsedTag): the text lies there, and then its value.
 */
export class Cells {
  readonly words: Int32Array;
  readonly doubles: Float64Array;
  readonly bigints: BigInt64Array;
  /** How many cells are in use. */
  size = 0;
  /** Set before binary rows are read. */
  source: CellSource | undefined;
  /** What readers have made of the packet's recurring texts, by their numbers. */
  recurring: unknown[] = [];
  #stored: Stored[] = [];
  #copy: Cells | undefined;

  constructor(readonly lane: ArrayBuffer) {
    this.words = new Int32Array(lane);
    this.doubles = new Float64Array(lane);
    this.bigints = new BigInt64Array(lane);
  }

  /** Takes on the packet that the addon has just written into the lane. */
  load(size: number, stored: Stored[] | [Stored[]]): this {
    this.size = size;
    this.#stored = (Array.isArray(stored[0]) ? stored[0] : stored) as Stored[];
    this.#copy = undefined;
    if (this.recurring.length > 0) this.recurring = [];
    this.source = undefined;
    return this;
  }

  /** Slow, and meant for the few values whose meaning depends on it. Infinity if unknown. */
  get serverVersion(): number {
    return this.source?.info().serverVersion ?? Infinity;
  }

  /** A copy that outlives the callback. */
  keep(): Cells {
    this.#copy ??= new Cells(this.lane.slice(0, this.size * 8)).load(this.size, this.#stored);
    return this.#copy;
  }

  low(at: number): number {
    return this.words[at * 2];
  }

  high(at: number): number {
    return this.words[at * 2 + 1];
  }

  isNull(at: number): boolean {
    return this.words[at * 2 + 1] === NULL_TAG;
  }

  text(at: number): string {
    return this.plainText(this.words[at * 2 + 1] < NULL_TAG ? this.words[at * 2] : at);
  }

  /** As `text`, for a cell that cannot have been parsed. */
  plainText(at: number): string {
    const span = this.words[at * 2];
    const block = this.#stored[this.words[at * 2 + 1]] as string;
    return span < 0 ? block : block.substring(span >> 16, span & 0xffff);
  }

  bytes(at: number): Buffer {
    if (this.low(at) < 0) return this.#stored[this.high(at)] as Buffer;
    return Buffer.from(this.plainText(at), 'latin1');
  }
}
