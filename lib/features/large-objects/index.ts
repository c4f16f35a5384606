// Large objects, through the server's SQL functions: libpq's own block.
import { createReadStream, createWriteStream } from 'node:fs';
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { isUint8Array } from 'node:util/types';
import { UsageError } from '../../errors';
import type { Executor } from '../../session/executor';
import { plain } from '../../session/jobs/internal';

const PIECE_BYTES = 256 * 1024;
/** Its text, in hex, must still fit a string. */
const LONGEST_READ = 128 * 2 ** 20;
const MODES = { r: 0x40000, w: 0x20000, rw: 0x60000 };
const ORIGINS = { start: 0, current: 1, end: 2 };

async function call<T>(executor: Executor, name: string, ...values: unknown[]): Promise<T> {
  const placeholders = values.map((_, index) => `$${index + 1}`);
  const job = plain(`select pg_catalog.${name}(${placeholders})`, values, { prepare: undefined });
  return (await executor.run(job)).rows[0] as T;
}

function choose<Choices extends object>(
  choices: Choices,
  key: keyof Choices,
  what: string,
): unknown {
  if (Object.hasOwn(choices, key)) return choices[key];
  throw new UsageError(`the ${what} must be one of ${Object.keys(choices).join(', ')}`);
}

/** Checked here because an error from the server would fail the transaction. */
function integer(value: number | bigint, what: string): number | bigint {
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return value;
  throw new UsageError(`the ${what} must be an integer`);
}

/** An open large object, with a position. It closes with its transaction. */
export class LargeObject implements AsyncDisposable {
  readonly #executor: Executor;
  #descriptor: number | undefined;

  /** @internal */
  constructor(
    executor: Executor,
    readonly oid: number,
    descriptor: number,
  ) {
    this.#executor = executor;
    this.#descriptor = descriptor;
  }

  /** The server reuses descriptors, so a closed one could reach another object. */
  async #call<T>(name: string, ...values: unknown[]): Promise<T> {
    if (this.#descriptor === undefined) throw new UsageError('the large object is closed');
    return call(this.#executor, name, this.#descriptor, ...values);
  }

  /** Up to `length` bytes, at most 128 MiB. Fewer mean the end. */
  async read(length: number): Promise<Buffer> {
    if (integer(length, 'length') < 0 || length > LONGEST_READ) {
      throw new UsageError(`the length must be from 0 to ${LONGEST_READ}; a stream reads any size`);
    }
    return this.#call('loread', length);
  }

  /** Writes bytes, or a string as UTF-8, and gives how many bytes that was. */
  async write(data: Uint8Array | string): Promise<number> {
    if (!isUint8Array(data) && !(typeof data === 'string' && data.isWellFormed())) {
      throw new UsageError('write takes bytes, or a string of valid Unicode');
    }
    const bytes =
      typeof data === 'string'
        ? Buffer.from(data)
        : Buffer.from(data.buffer, data.byteOffset, data.length);
    const pieces: Promise<number>[] = [];
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      pieces.push(this.#call('lowrite', bytes.subarray(at, at + PIECE_BYTES)));
    }
    await Promise.all(pieces);
    return bytes.length;
  }

  /** Moves the position, and gives the new one. An object is at most 4 TB, so numbers are exact. */
  async seek(offset: number | bigint, from: keyof typeof ORIGINS = 'start'): Promise<number> {
    const origin = choose(ORIGINS, from, 'origin');
    return Number(await this.#call('lo_lseek64', integer(offset, 'offset'), origin));
  }

  /** The position. */
  async tell(): Promise<number> {
    return Number(await this.#call('lo_tell64'));
  }

  /** Cuts the object to `length` bytes, or extends it with zeros. */
  async truncate(length: number | bigint): Promise<void> {
    await this.#call('lo_truncate64', integer(length, 'length'));
  }

  /** The bytes from the position to the end. */
  createReadStream(): Readable {
    const read = (): Promise<Buffer> => this.read(PIECE_BYTES);
    return new Readable({
      highWaterMark: PIECE_BYTES,
      read() {
        read()
          .then((bytes) => this.push(bytes.length > 0 ? bytes : null))
          .catch((error) => this.destroy(error));
      },
    });
  }

  /** Writes from the position on. */
  createWriteStream(): Writable {
    return new Writable({
      highWaterMark: PIECE_BYTES,
      writev: (chunks, done) => {
        this.write(Buffer.concat(chunks.map(({ chunk }) => chunk))).then(() => done(), done);
      },
    });
  }

  /** It may be called again. */
  async close(): Promise<void> {
    if (this.#descriptor === undefined) return;
    const closed = this.#call('lo_close');
    this.#descriptor = undefined;
    await closed;
  }

  /** A transaction that has failed or ended has closed it already, so that is no error here. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close().catch(() => undefined);
  }
}

/** A transaction's large objects. */
export class LargeObjects {
  readonly #executor: Executor;

  /** @internal */
  constructor(executor: Executor) {
    this.#executor = executor;
  }

  /** Creates an empty object, with the given OID or a new one, and gives the OID. */
  async create(oid = 0): Promise<number> {
    return call(this.#executor, 'lo_create', integer(oid, 'OID'));
  }

  /** Opens an object at its start. With `r` it shows the object as it is now, whatever follows. */
  async open(oid: number, mode: keyof typeof MODES = 'rw'): Promise<LargeObject> {
    const flags = choose(MODES, mode, 'mode');
    const descriptor = await call<number>(this.#executor, 'lo_open', integer(oid, 'OID'), flags);
    return new LargeObject(this.#executor, oid, descriptor);
  }

  /** Deletes an object. */
  async unlink(oid: number): Promise<void> {
    await call(this.#executor, 'lo_unlink', integer(oid, 'OID'));
  }

  /** Stores a file of this machine as a new object, and gives its OID. */
  async importFile(path: string | URL): Promise<number> {
    const object = await this.open(await this.create(), 'w');
    try {
      const file = createReadStream(path, { highWaterMark: PIECE_BYTES });
      await pipeline(file, object.createWriteStream());
    } catch (error) {
      await object[Symbol.asyncDispose]();
      await this.unlink(object.oid).catch(() => undefined);
      throw error;
    }
    await object.close();
    return object.oid;
  }

  /** Writes an object to a file of this machine, replacing what the file held. */
  async exportFile(oid: number, path: string | URL): Promise<void> {
    const object = await this.open(oid, 'r');
    try {
      await pipeline(object.createReadStream(), createWriteStream(path));
    } finally {
      await object[Symbol.asyncDispose]();
    }
  }
}
