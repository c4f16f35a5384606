// The equivalents of pg-copy-streams' `from` and `to`.
import { Readable, type ReadableOptions, Writable, type WritableOptions } from 'node:stream';
import { CHUNK_BYTES, copyIn } from '../../features/copy/copy-in';
import { CopyJob, copyStatement } from '../../features/copy/job';
import { ignore } from '../../session/jobs/internal';
import type { JobContext } from '../../session/jobs/job';
import type { CopyEvent } from '../../session/results/events';
import { Waiters } from '../../support/waiting';
import { queryError } from '../errors';
import { type Runner, refuseSubmit, TASK, type Task } from '../queries/task';

type Next = (error?: Error | null) => void;

/** Takes the data of a COPY FROM STDIN. It finishes once the server has committed. */
export class CopyStreamQuery extends Writable {
  /** @internal */
  readonly [TASK]: Task = {
    start: (runner) => this.#start(runner),
    fail: (error) => void this.destroy(error),
  };
  /** @internal Set by a pool, which takes its client back when this is called. */
  callback: Next | undefined;
  /** Set just before the stream finishes. */
  rowCount = 0;
  /** What was written and not yet taken. With no chunk, it is the end. */
  #offer: { chunk?: Buffer; next: Next } | undefined;
  readonly #offered = new Waiters();
  #over: Promise<void> = Promise.resolve();

  constructor(
    readonly text: string,
    options?: WritableOptions,
  ) {
    super({ highWaterMark: CHUNK_BYTES, ...options });
  }

  submit(_connection: unknown): void {
    refuseSubmit();
  }

  #start(runner: Runner): void {
    const sql = copyStatement(this.text, 'from stdin');
    this.#over = copyIn(runner.session.root, sql, () => this.#take(), ignore)
      .finally(() => runner.finish(this[TASK]))
      .then(
        (rowCount) => {
          this.rowCount = rowCount;
          this.#offer?.next();
        },
        (error) => void this.destroy(queryError(error)),
      );
  }

  async #take(): Promise<Buffer | undefined> {
    while (!this.#offer && !this.destroyed) await this.#offered.wait();
    const offer = this.#offer;
    if (!offer || this.destroyed) throw new Error('the stream was destroyed');
    if (offer.chunk) {
      this.#offer = undefined;
      offer.next();
    }
    return offer.chunk;
  }

  override _writev(chunks: { chunk: Buffer }[], next: Next): void {
    // A copy, since the writer may reuse its buffers as soon as `next` is called.
    this.#offer = { chunk: Buffer.concat(chunks.map(({ chunk }) => chunk)), next };
    this.#offered.wake();
  }

  override _final(next: Next): void {
    this.#offer = { next };
    this.#offered.wake();
  }

  override _destroy(error: Error | null, done: Next): void {
    this.#offered.wake();
    void this.#over.then(() => {
      done(error);
      this.callback?.(error);
    });
  }
}

class CopyOut extends CopyJob {
  onChunk: (chunk: Buffer) => void = ignore;

  override onCopy(event: CopyEvent, _context: JobContext): void {
    if (event.kind === 'data') this.onChunk(event.chunk);
  }
}

/** The output of a COPY TO STDOUT. If it is destroyed early, the rest is read and dropped. */
export class CopyToStreamQuery extends Readable {
  /** @internal */
  readonly [TASK]: Task = {
    start: (runner) => this.#start(runner),
    fail: (error) => void this.destroy(error),
  };
  /** @internal Set by a pool, which takes its client back when this is called. */
  callback: Next | undefined;
  /** Set just before the stream ends. */
  rowCount = 0;
  #resume: () => void = ignore;

  constructor(
    readonly text: string,
    options?: ReadableOptions,
  ) {
    super({ highWaterMark: CHUNK_BYTES, ...options });
  }

  submit(_connection: unknown): void {
    refuseSubmit();
  }

  #start(runner: Runner): void {
    const { session } = runner;
    const job = new CopyOut(copyStatement(this.text, 'to stdout'));
    const setPaused = (paused: boolean): void => void (job.settled || session.setPaused(paused));
    // Listeners run after the packet has been read, so that nothing they do can disturb that.
    job.onChunk = (chunk) =>
      process.nextTick(() => this.destroyed || this.push(chunk) || setPaused(!this.destroyed));
    this.#resume = () => setPaused(false);
    session.root
      .run(job)
      .finally(() => runner.finish(this[TASK]))
      .then(
        (rowCount) => {
          this.rowCount = rowCount;
          process.nextTick(() => this.push(null));
        },
        (error) => this.destroy(queryError(error)),
      );
  }

  override _read(): void {
    this.#resume();
  }

  override _destroy(error: Error | null, done: Next): void {
    this.#resume();
    done(error);
    this.callback?.(error);
  }
}

/** A stream to pass to `query`, for one COPY … FROM STDIN. */
export function copyFrom(text: string, options?: WritableOptions): CopyStreamQuery {
  return new CopyStreamQuery(text, options);
}

/** A stream to pass to `query`, for one COPY … TO STDOUT. */
export function copyTo(text: string, options?: ReadableOptions): CopyToStreamQuery {
  return new CopyToStreamQuery(text, options);
}
