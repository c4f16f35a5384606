// SQL with gaps for values. Putting the same pieces together again gives the same template, so a query
// that is built at run time is joined, scanned and hashed only once.
import { type SqlText, sqlText } from './sql-text';

/** SQL with gaps for values. Queries from one template share it. */
export class Template {
  readonly text: string;
  #sql: SqlText | undefined;

  constructor(
    /** The text before each placeholder, and after the last. */
    readonly segments: readonly string[],
    /** Which value each placeholder takes. Without it, they go in order. */
    readonly references?: readonly number[],
    /** The spelling for a client with `camelCase`, if that differs. Its gaps are the same. */
    readonly forCamelCase?: Template,
  ) {
    let text = segments[0];
    for (let gap = 1; gap < segments.length; gap++) {
      text += `$${this.referenceAt(gap - 1) + 1}${segments[gap]}`;
    }
    this.text = text;
  }

  get gaps(): number {
    return this.segments.length - 1;
  }

  referenceAt(gap: number): number {
    return this.references ? this.references[gap] : gap;
  }

  get sql(): SqlText {
    this.#sql ??= sqlText(this.text);
    return this.#sql;
  }

  /** The spelling for a client with or without `camelCase`. */
  spelled(camelCase: boolean): Template {
    return camelCase ? (this.forCamelCase ?? this) : this;
  }
}

/**
 * SQL, a template, or the index of the value at which the next template starts. Without an index, a
 * template takes the values that follow those of the one before.
 */
export type Piece = string | Template | number;

function assemble(pieces: readonly Piece[]): Template {
  const references: number[] = [];
  let first = 0;
  for (const piece of pieces) {
    if (typeof piece === 'number') first = piece;
    if (typeof piece !== 'object') continue;
    for (let gap = 0; gap < piece.gaps; gap++) references.push(first + piece.referenceAt(gap));
    first += piece.gaps;
  }
  const spell = (camelCase: boolean): string[] => {
    const segments = [''];
    for (const piece of pieces) {
      if (typeof piece === 'number') continue;
      const parts = typeof piece === 'string' ? [piece] : piece.spelled(camelCase).segments;
      segments[segments.length - 1] += parts[0];
      for (let gap = 1; gap < parts.length; gap++) segments.push(parts[gap]);
    }
    return segments;
  };
  const differs = pieces.some((piece) => typeof piece === 'object' && piece.forCamelCase);
  const other = differs ? new Template(spell(true), references) : undefined;
  return new Template(spell(false), references, other);
}

/** All that is remembered here is forgotten together once it takes about this much. */
const MOST_BYTES = 16 * 2 ** 20;
const BYTES_PER_ENTRY = 150;
const BYTES_PER_GAP = 100;
const memories: Map<unknown, unknown>[] = [];
let bytes = 0;

function sizeOf(kept: unknown): number {
  if (typeof kept === 'string') return kept.length * 2;
  return kept instanceof Template ? kept.text.length * 4 + kept.gaps * BYTES_PER_GAP : 0;
}

function account(size: number): void {
  bytes += BYTES_PER_ENTRY + size;
  if (bytes <= MOST_BYTES) return;
  bytes = 0;
  empty = new Sequence();
  for (const memory of memories) memory.clear();
}

/** `make`, remembering what it gave for recent keys. It must depend on nothing but the key. */
export function remembering<Key, T extends object>(make: (key: Key) => T): (key: Key) => T {
  const memory = new Map<Key, T>();
  memories.push(memory);
  return (key) => {
    let made = memory.get(key);
    if (made) return made;
    made = make(key);
    memory.set(key, made);
    account(sizeOf(key) + sizeOf(made));
    return made;
  };
}

/** A list of pieces. Sequences form a tree, in which each knows those that continue it. */
export class Sequence {
  /** The continuation that was taken last, which is usually the only one. */
  #latest: Sequence | undefined;
  #all: Map<Piece, Sequence> | undefined;
  #template: Template | undefined;

  constructor(
    private readonly before?: Sequence,
    private readonly piece: Piece = '',
  ) {}

  /** This sequence with one more piece. */
  with(piece: Piece): Sequence {
    const latest = this.#latest;
    return latest !== undefined && latest.piece === piece ? latest : this.#branch(piece);
  }

  /** The pieces put together. */
  get template(): Template {
    if (this.#template) return this.#template;
    const pieces: Piece[] = [];
    for (let at: Sequence = this; at.before; at = at.before) pieces.push(at.piece);
    this.#template = assemble(pieces.reverse());
    account(sizeOf(this.#template));
    return this.#template;
  }

  #branch(piece: Piece): Sequence {
    let next = this.#all?.get(piece);
    if (!next) {
      next = new Sequence(this, piece);
      if (this.#latest) this.#all ??= new Map([[this.#latest.piece, this.#latest]]);
      this.#all?.set(piece, next);
      account(sizeOf(piece));
    }
    this.#latest = next;
    return next;
  }
}

let empty = new Sequence();

/** The sequence of no pieces, from which all others are reached. */
export const emptySequence = (): Sequence => empty;
