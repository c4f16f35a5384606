// The two ways to get a query's rows a batch at a time.
import { addon } from '../../addon';
import type { Fault } from '../../addon/protocol';
import { type Executor, isInTransaction, withLease } from '../../session/executor';
import { Execute } from '../../session/jobs/execute';
import { ignore, whole } from '../../session/jobs/internal';
import type { JobContext } from '../../session/jobs/job';
import type { Lane } from '../../session/pipeline/lane';
import type { ResultBuilder } from '../../session/results/result';
import type { Call } from '../../sql/call';
import type { Interrupt } from '../../support/interrupt';
import { nextTick } from '../../support/timers';
import { atMost } from '../../support/waiting';
import type { Cells } from '../../types/cells';
import type { RowFormat } from '../../types/row-format';
import { validateRows } from '../../types/standard-schema';
import { ServerCursor } from './server-cursor';

/** Gives batches of rows. */
export interface RowSource {
  /** The next batch, which is never empty, or undefined at the end. One call at a time. */
  next(): Promise<unknown[] | undefined>;
  /** Stops early and frees the session. It rejects only if a write then fails. */
  close(): Promise<void>;
}

/** What a source reads, and how. */
export interface SourceRequest {
  readonly executor: Executor;
  readonly call: Call;
  readonly format: RowFormat;
  readonly prepare: boolean | undefined;
  readonly batchSize: number | undefined;
  readonly interrupt: Interrupt;
  /** Tells a lane that is held for the rows where that began, and how their consumer gets on. */
  readonly describeHold: (lane: Lane) => void;
}

/** Work that is left this long may well finish, which is cheaper than cancelling it. */
const FINISH_WAIT_MS = 20;

const FIRST_FETCH_ROWS = 16;
const FETCH_BYTES = 256 * 1024;
/** One arrives while the server works on the next. */
const FETCHES_AHEAD = 2;

/** Fetches from a cursor. Between fetches, the transaction is free for other queries. */
class FetchedRows implements RowSource {
  readonly #cursor: ServerCursor;
  #count: number;
  /** The fetches that have been sent, oldest first. */
  readonly #ahead: { count: number; result: Promise<ResultBuilder> }[] = [];
  #done = false;

  constructor(private readonly request: SourceRequest) {
    const { executor, call, format, batchSize, interrupt, describeHold } = request;
    this.#cursor = new ServerCursor(executor, call, format, interrupt, describeHold);
    this.#count = batchSize ?? FIRST_FETCH_ROWS;
  }

  async next(): Promise<unknown[] | undefined> {
    if (this.#done) return undefined;
    if (this.#ahead.length === 0) this.#fetch();
    const { count, result } = this.#ahead[0];
    const { rows, received, bytes } = await result;
    this.#ahead.shift();
    this.#done ||= received < count;
    if (this.#done) return received > 0 ? rows : undefined;

    const fitting = Math.ceil((FETCH_BYTES * received) / bytes);
    this.#count = this.request.batchSize ?? Math.min(fitting, received * 4);
    if (this.#cursor.isAlone) {
      while (this.#ahead.length < FETCHES_AHEAD && !this.#cursor.hasEnded) this.#fetch();
      // Lets the FETCH leave before the consumer's own work starts.
      await new Promise<void>((resolve) => nextTick(resolve));
    }
    return rows;
  }

  #fetch(): void {
    const result = this.#cursor.fetch(this.#count, true);
    result.catch(ignore);
    this.#ahead.push({ count: this.#count, result });
  }

  async close(): Promise<void> {
    this.#done = true;
    const last = this.#ahead.at(-1);
    if (last) await atMost(FINISH_WAIT_MS, last.result.catch(ignore));
    if (this.#cursor.isAlone) this.request.interrupt.fire(new Closed());
    await this.#cursor.close();
  }
}

/** The reason with which a stream interrupts itself when its consumer leaves. */
export class Closed extends Error {}

class Streamed extends Execute<ResultBuilder> {
  onArrival: () => void = ignore;

  override onRows(cells: Cells, at: number, count: number, context: JobContext): void {
    super.onRows(cells, at, count, context);
    this.onArrival();
  }

  override onUnreadable(fault: Fault, column: number): void {
    super.onUnreadable(fault, column);
    this.onArrival();
  }
}

/** Takes rows as the server sends them, and stops reading while the consumer is behind. */
class PushedRows implements RowSource {
  readonly #job: Streamed;
  readonly #finished: Promise<void>;
  #outcome: { failed: boolean; error?: unknown } | undefined;
  /** `buffering` lets a query inside the loop run: the rest is read without waiting. */
  #mode: 'paced' | 'buffering' | 'discarding' = 'paced';
  #session: JobContext | undefined;
  #wake: (() => void) | undefined;
  /** Rows that have arrived, from `#taken` on. */
  #rows: unknown[] = [];
  #taken = 0;

  constructor(private readonly request: SourceRequest) {
    const { executor, call, format, prepare, interrupt } = request;
    const inTransaction = isInTransaction(executor);
    const options = { prepare, describeFirst: true, unlimited: true, inPieces: true };
    this.#job = new Streamed(call.sql, call.params, format, options, whole);
    this.#job.onArrival = () => this.#onArrival();
    this.#finished = withLease(executor, 'stream', interrupt, (lane) => {
      this.#session = lane.session;
      request.describeHold(lane);
      if (inTransaction) {
        lane.onContended = () => this.#stopPacing('buffering');
        if (lane.parent?.queue.length) lane.onContended();
      }
      return lane.run(this.#job);
    }).then(
      () => this.#end({ failed: false }),
      (error) => this.#end({ failed: true, error }),
    );
  }

  #end(outcome: { failed: boolean; error?: unknown }): void {
    this.#session = undefined;
    this.#outcome ??= outcome;
    this.request.interrupt.dispose();
    this.#collect();
    this.#wake?.();
  }

  #collect(): void {
    const result = this.#job.current;
    if (!result || result.rows.length === 0) return;
    if (this.#mode !== 'discarding') {
      if (this.#available === 0) [this.#rows, this.#taken] = [result.rows, 0];
      else for (const row of result.rows) this.#rows.push(row);
    }
    result.rows = [];
  }

  get #available(): number {
    return this.#rows.length - this.#taken;
  }

  #onArrival(): void {
    const error = this.#job.current?.error;
    if (error) this.#outcome ??= { failed: true, error };
    this.#collect();
    if (!this.#outcome && this.#available < (this.request.batchSize ?? 1)) return;
    if (this.#wake) this.#wake();
    else if (this.#mode === 'paced') this.#setPaused(true);
  }

  #setPaused(paused: boolean): void {
    if (!this.#job.settled) this.#session?.setPaused(paused);
  }

  #stopPacing(mode: 'buffering' | 'discarding'): void {
    if (this.#mode !== 'discarding') this.#mode = mode;
    this.#setPaused(false);
  }

  async next(): Promise<unknown[] | undefined> {
    const { batchSize, call } = this.request;
    while (!this.#outcome && this.#available < (batchSize ?? 1)) {
      this.#setPaused(false);
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
      this.#wake = undefined;
    }
    if (this.#available === 0) {
      if (this.#outcome?.failed) throw this.#outcome.error;
      return undefined;
    }
    const batch = this.#rows.slice(this.#taken, batchSize && this.#taken + batchSize);
    this.#taken += batch.length;
    if (this.#taken >= this.#available)
      [this.#rows, this.#taken] = [this.#rows.slice(this.#taken), 0];
    if (call.rows?.schema) await validateRows(call.rows.schema, batch);
    return batch;
  }

  async close(): Promise<void> {
    const { executor, call, interrupt } = this.request;
    this.#stopPacing('discarding');
    // Cancelling would make it a matter of timing whether a write, or the transaction, survives.
    if (call.sql.kind !== 'write' && !isInTransaction(executor)) {
      await atMost(FINISH_WAIT_MS, this.#finished);
      interrupt.fire(new Closed());
    }
    await this.#finished;
    if (call.sql.kind === 'write' && this.#outcome?.failed) throw this.#outcome.error;
  }
}

/** Starts the query. */
export function openRowSource(request: SourceRequest): RowSource {
  // Before libpq 17 the only way to be pushed rows is one result for each, which is slow.
  const prefersCursor = isInTransaction(request.executor) || !addon.hasChunkedRows;
  return prefersCursor && request.call.sql.kind === 'read'
    ? new FetchedRows(request)
    : new PushedRows(request);
}
