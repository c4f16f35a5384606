// The equivalents of pg-copy-streams' `from` and `to`. They have no #private fields, which fail under a Proxy.
import { Readable, type ReadableOptions, Writable, type WritableOptions } from 'node:stream';
import { CHUNK_BYTES, copyIn } from '../../features/copy/copy-in';
import { CopyJob, copyStatement } from '../../features/copy/job';
import { ignore } from '../../session/jobs/internal';
import type { JobContext } from '../../session/jobs/job';
import type { CopyEvent } from '../../session/results/events';
import type { Session } from '../../session/session';
import type { SqlText } from '../../sql/sql-text';
import { nextTick } from '../../support/timers';
import { Waiters } from '../../support/waiting';
import { queryError } from '../errors';
import { type Runner, refuseSubmit, TASK, type Task } from '../queries/task';

type Next = (error?: Error | null) => void;

/** Takes the data of a COPY FROM STDIN. It finishes once the server has committed. */
export class CopyStreamQuery extends Writable {
  private readonly _task: Task = {
    start: (runner) => this._start(runner),
    fail: (error) => void this.destroy(error),
  };
  /** @internal Set by a pool, which takes its client back when this is called. */
  callback: Next | undefined;
  /** Set just before the stream finishes. */
  rowCount = 0;
  /** What was written and not yet taken. With no chunk, it is the end. */
  private _offer: { chunk?: Buffer; next: Next } | undefined;
  private readonly _offered = new Waiters();
  private _over: Promise<void> = Promise.resolve();

  constructor(
    readonly text: string,
    options?: WritableOptions,
  ) {
    super({ highWaterMark: CHUNK_BYTES, ...options });
  }

  /** @internal */
  [TASK](): Task {
    return this._task;
  }

  submit(_connection: unknown): void {
    refuseSubmit();
  }

  private _start(runner: Runner): void {
    const sql = copyStatement(this.text, 'from stdin');
    this._over = copyIn(runner.session.root, sql, () => this._take(), ignore)
      .finally(() => runner.finish(this._task))
      .then(
        (rowCount) => {
          this.rowCount = rowCount;
          this._offer?.next();
        },
        (error) => void this.destroy(queryError(error)),
      );
  }

  private async _take(): Promise<Buffer | undefined> {
    while (!this._offer && !this.destroyed) await this._offered.wait();
    const offer = this._offer;
    if (!offer || this.destroyed) throw new Error('the stream was destroyed');
    if (offer.chunk) {
      this._offer = undefined;
      offer.next();
    }
    return offer.chunk;
  }

  override _writev(chunks: { chunk: Buffer }[], next: Next): void {
    // A copy, since the writer may reuse its buffers as soon as `next` is called.
    this._offer = { chunk: Buffer.concat(chunks.map(({ chunk }) => chunk)), next };
    this._offered.wake();
  }

  override _final(next: Next): void {
    this._offer = { next };
    this._offered.wake();
  }

  override _destroy(error: Error | null, done: Next): void {
    this._offered.wake();
    void this._over.then(() => {
      done(error);
      this.callback?.(error);
    });
  }
}

/** A COPY TO STDOUT that pushes its data into a stream, and stops reading while that is full. */
export class CopyOut extends CopyJob {
  /** `push` returns whether more is wanted. */
  constructor(
    sql: SqlText,
    private readonly session: Session,
    private readonly push: (chunk: Buffer) => boolean,
  ) {
    super(sql);
  }

  override onCopy(event: CopyEvent, context: JobContext): void {
    if (event.kind === 'in') context.native?.endCopy('No source stream defined');
    // Listeners run after the packet has been read, so that nothing they do can disturb that.
    if (event.kind === 'data') nextTick(() => this.push(event.chunk) || this.setPaused(true));
  }

  setPaused(paused: boolean): void {
    if (!this.settled) this.session.setPaused(paused);
  }
}

/** The output of a COPY TO STDOUT. If it is destroyed early, the rest is read and dropped. */
export class CopyToStreamQuery extends Readable {
  private readonly _task: Task = {
    start: (runner) => this._start(runner),
    fail: (error) => void this.destroy(error),
  };
  /** @internal Set by a pool, which takes its client back when this is called. */
  callback: Next | undefined;
  /** Set just before the stream ends. */
  rowCount = 0;
  private _resumeReading: () => void = ignore;

  constructor(
    readonly text: string,
    options?: ReadableOptions,
  ) {
    super({ highWaterMark: CHUNK_BYTES, ...options });
  }

  /** @internal */
  [TASK](): Task {
    return this._task;
  }

  submit(_connection: unknown): void {
    refuseSubmit();
  }

  private _start(runner: Runner): void {
    const { session } = runner;
    const push = (chunk: Buffer): boolean => this.destroyed || this.push(chunk) || this.destroyed;
    const job = new CopyOut(copyStatement(this.text, 'to stdout'), session, push);
    this._resumeReading = () => job.setPaused(false);
    session.root
      .run(job)
      .finally(() => runner.finish(this._task))
      .then(
        (rowCount) => {
          this.rowCount = rowCount;
          nextTick(() => this.push(null));
        },
        (error) => this.destroy(queryError(error)),
      );
  }

  override _read(): void {
    this._resumeReading();
  }

  override _destroy(error: Error | null, done: Next): void {
    this._resumeReading();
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
