import { UsageError } from '../../errors';
import { ignore } from '../../session/jobs/internal';
import { Interrupt, type Interruptible } from '../../support/interrupt';
import { captureOrigin } from '../../support/origin';
import type { EndTrace } from '../../support/tracing';
import { Closed, openRowSource, type RowSource, type SourceRequest } from './row-sources';
import { traceReading } from './trace';

type Request = Omit<SourceRequest, 'interrupt' | 'describeHold'>;

const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined });

/** A query's rows in constant memory. The query starts with the loop, and can be read once. */
export class RowStream<R> implements AsyncIterable<R>, AsyncDisposable {
  readonly #request: Request;
  readonly #options: Interruptible;
  readonly #origin = captureOrigin(2);
  #interrupt: Interrupt | undefined;
  #source: RowSource | undefined;
  #endTrace: EndTrace | undefined;
  #consumed = 0;
  #claimed = false;
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(request: Request, options: Interruptible) {
    this.#request = request;
    this.#options = options;
  }

  /** @internal Stands for the stream while it waits for a session. */
  get interrupt(): Interrupt | undefined {
    return this.#interrupt;
  }

  #claim(): void {
    if (this.#claimed) throw new UsageError('a stream can be read only once');
    this.#claimed = true;
  }

  async #nextBatch(): Promise<R[] | undefined> {
    try {
      if (this.#closed) return undefined;
      if (!this.#interrupt) {
        this.#endTrace = traceReading(this.#request.executor, 'stream', this.#request.call);
        this.#interrupt = new Interrupt(this.#options, 'the stream').unref();
      }
      this.#interrupt.check();
      this.#source ??= openRowSource({
        ...this.#request,
        interrupt: this.#interrupt,
        describeHold: (lane) => {
          lane.origin = this.#origin;
          lane.progress = () => this.#consumed;
        },
      });
      const batch = await this.#source.next();
      this.#consumed++;
      if (!batch) await this.close();
      return batch as R[] | undefined;
    } catch (error) {
      if (!this.#closed) this.#endTrace?.(error);
      await this.close().catch(ignore);
      if (error instanceof Closed) return undefined;
      throw error;
    }
  }

  /** The rows as arrays: of `batchSize` if that was given, otherwise of whatever size is cheapest. */
  async *batches(): AsyncGenerator<R[], void, undefined> {
    this.#claim();
    try {
      for (let batch = await this.#nextBatch(); batch; batch = await this.#nextBatch()) yield batch;
    } finally {
      await this.close();
    }
  }

  /** Written by hand: an async generator would cost more for each row than reading it does. */
  [Symbol.asyncIterator](): AsyncIterableIterator<R> {
    this.#claim();
    let batch: R[] = [];
    let index = 0;
    let refilling: Promise<IteratorResult<R>> | undefined;

    const refill = async (): Promise<IteratorResult<R>> => {
      batch = [];
      try {
        batch = (await this.#nextBatch()) ?? batch;
      } finally {
        refilling = undefined;
      }
      index = 1;
      return batch.length > 0 ? { done: false, value: batch[0] } : DONE;
    };
    const next = (): Promise<IteratorResult<R>> => {
      if (refilling) return refilling.then(next, next);
      if (index < batch.length && !this.#interrupt?.fired) {
        this.#consumed++;
        return Promise.resolve({ done: false, value: batch[index++] });
      }
      refilling = refill();
      return refilling;
    };
    return {
      next,
      return: () => {
        batch = [];
        return this.close().then(() => DONE);
      },
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  /** Stops the query and frees its session, as leaving the loop does. A write finishes, or fails. */
  close(): Promise<void> {
    if (this.#closed) return this.#closed;
    const closed = Promise.resolve(this.#source?.close()).finally(() => this.#interrupt?.dispose());
    this.#closed = closed.then(() => this.#endTrace?.(), this.#endTrace ?? ignore);
    return closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
