import { Op, ParamTag } from '../../addon/protocol';
import { type WireValue, Written } from '../../types/wire';

const USUAL_BYTES = 64 * 1024;
/** Below this, copying characters one by one beats a call into Node. */
const SHORT_STRING = 48;

const double = new Float64Array(1);
const doubleWords = new Int32Array(double.buffer);

/** A slot that no cached statement has. */
const SCRATCH_SLOT = -1;

/** A statement's name, encoded once. */
export interface EncodedName {
  readonly text: string;
  readonly words: Int32Array;
}

/** Encodes an ASCII name. */
export function encodeName(text: string): EncodedName {
  const words = new Int32Array(1 + ((text.length + 4) >> 2));
  words[0] = text.length;
  Buffer.from(words.buffer).write(text, 4, 'latin1');
  return { text, words };
}

/** Writes commands for the addon. lib/addon/protocol.ts gives their layout. */
export class CommandWriter {
  bytes: Buffer = Buffer.from(new ArrayBuffer(USUAL_BYTES));
  #words = new Int32Array(this.bytes.buffer);
  #view = new DataView(this.bytes.buffer);
  /** In words. The first counts the Syncs. */
  #at = 1;

  /** How many bytes have been written. */
  get length(): number {
    return this.#at * 4;
  }

  get isEmpty(): boolean {
    return this.#at === 1;
  }

  /** Starts again, and gives back unusually large storage. */
  clear(): void {
    this.#at = 1;
    this.#words[0] = 0;
    if (this.bytes.length > 16 * USUAL_BYTES) this.#resize(USUAL_BYTES);
  }

  word(value: number): this {
    this.#reserve(1);
    this.#words[this.#at++] = value;
    return this;
  }

  sync(): void {
    this.word(Op.Sync).#words[0]++;
  }

  list(values: readonly number[]): this {
    this.word(values.length);
    for (const value of values) this.word(value);
    return this;
  }

  name({ words }: EncodedName): this {
    this.#reserve(words.length);
    for (let i = 0; i < words.length; i++) this.#words[this.#at++] = words[i];
    return this;
  }

  string(text: string): this {
    const most = text.length < USUAL_BYTES ? text.length * 3 : Buffer.byteLength(text);
    const start = this.#begin(most);
    const { bytes } = this;
    if (text.length < SHORT_STRING) {
      let seen = 0;
      for (let i = 0; i < text.length; i++) {
        const unit = text.charCodeAt(i);
        bytes[start + i] = unit;
        seen |= unit;
      }
      if (seen < 0x80) return this.#end(text.length);
    }
    return this.#end(bytes.write(text, start, most));
  }

  parameters(values: readonly WireValue[]): this {
    this.word(values.length);
    for (const value of values) {
      if (typeof value === 'number') {
        this.#number(value);
      } else if (typeof value === 'string') {
        this.word(ParamTag.Text).string(value);
      } else if (value === null) {
        this.word(ParamTag.Null);
      } else if (value instanceof Written) {
        const start = this.word(value.isBinary ? ParamTag.Binary : ParamTag.Text).#begin(
          value.length,
        );
        value.write(this.bytes, this.#view, start);
        this.#end(value.length);
      } else {
        const start = this.word(ParamTag.Binary).#begin(value.length);
        this.bytes.set(value, start);
        this.#end(value.length);
      }
    }
    return this;
  }

  #number(value: number): void {
    this.#reserve(3);
    const words = this.#words;
    const at = this.#at;
    const isInteger = (value | 0) === value;
    double[0] = value;
    words[at] = isInteger ? ParamTag.Int32 : ParamTag.Float64;
    words[at + 1] = isInteger ? value : doubleWords[0];
    words[at + 2] = doubleWords[1];
    this.#at = at + (isInteger ? 2 : 3);
  }

  /** Runs a statement that has no parameters and whose shape nobody remembers. */
  plainStatement(text: string): this {
    this.word(Op.ResetSlot).word(SCRATCH_SLOT);
    this.word(Op.ExecuteText).word(SCRATCH_SLOT).word(0).word(0);
    return this.string(text).parameters([]).list([]);
  }

  /** Makes room for a string of up to `most` bytes, and gives the offset for them. */
  #begin(most: number): number {
    this.#reserve(Math.floor(most / 4) + 2);
    return (this.#at + 1) * 4;
  }

  #end(length: number): this {
    this.#words[this.#at++] = length;
    this.bytes[this.#at * 4 + length] = 0;
    this.#at += Math.floor(length / 4) + 1;
    return this;
  }

  #reserve(words: number): void {
    const needed = this.#at + words;
    if (needed > this.#words.length) this.#resize(Math.max(needed, this.#at * 2) * 4);
  }

  #resize(size: number): void {
    const words = new Int32Array(size / 4);
    words.set(this.#words.subarray(0, this.#at));
    this.#words = words;
    this.#view = new DataView(words.buffer);
    this.bytes = Buffer.from(words.buffer);
  }
}
