// COPY FROM STDIN with data that the caller has formatted.
import { isUint8Array } from 'node:util/types';
import { ConversionError, callHandler, UsageError } from '../../errors';
import type { Executor } from '../../session/executor';
import { CHUNK_BYTES, copyIn } from './copy-in';
import { type CopyOptions, copyStatement } from './job';
import { Source } from './source';

/** Bytes or text for COPY, whole or in pieces of any size. */
export type CopySource =
  string | Uint8Array | Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;

/** Turns pieces of any size into chunks of CHUNK_BYTES. */
class Gatherer {
  readonly #chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  #rest: Uint8Array = new Uint8Array();
  /** The first half of a surrogate pair that a piece ended in. */
  #half = '';
  #done = false;

  constructor(private readonly source: Source<string | Uint8Array>) {}

  async next(): Promise<Uint8Array | undefined> {
    const chunk = this.#chunk;
    let length = 0;
    while (length < CHUNK_BYTES && !this.#done) {
      if (this.#rest.length > 0) {
        const part = this.#rest.subarray(0, CHUNK_BYTES - length);
        chunk.set(part, length);
        length += part.length;
        this.#rest = this.#rest.subarray(part.length);
        continue;
      }
      const step = this.source.next();
      const { done, value } = 'then' in step ? await step : step;
      if (typeof value === 'string' && !done) {
        const text = this.#wellFormed(value);
        if (text.length * 3 <= CHUNK_BYTES - length) length += chunk.write(text, length);
        else this.#rest = Buffer.from(text);
        continue;
      }
      if (this.#half) throw loneSurrogate();
      if (done) this.#done = true;
      else if (isUint8Array(value)) this.#rest = value;
      else
        throw new UsageError('copyFrom takes strings and bytes; for rows of values, use copyRows');
    }
    return length > 0 ? chunk.subarray(0, length) : undefined;
  }

  #wellFormed(piece: string): string {
    const text = this.#half + piece;
    this.#half = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : '';
    const whole = this.#half ? text.slice(0, -1) : text;
    if (!whole.isWellFormed()) throw loneSurrogate();
    return whole;
  }
}

function loneSurrogate(): ConversionError {
  return new ConversionError('the COPY data contains a lone surrogate, which is not valid Unicode');
}

/** Runs COPY … FROM STDIN with the given data, and gives the number of rows. */
export async function copyFrom(
  executor: Executor,
  text: string,
  data: CopySource,
  options: CopyOptions,
): Promise<number> {
  const pieces = typeof data === 'string' || isUint8Array(data) ? [data] : data;
  const source = new Source(pieces, "copyFrom's source");
  const gatherer = new Gatherer(source);
  let bytes = 0;
  const onSent = (length: number): void => {
    bytes += length;
    if (options.onProgress) callHandler('onProgress', options.onProgress, { bytes });
  };
  try {
    const sql = copyStatement(text, 'from stdin');
    return await source.feed(executor, options, (lane) =>
      copyIn(lane, sql, () => gatherer.next(), onSent),
    );
  } catch (error) {
    source.abandon();
    throw error;
  }
}
