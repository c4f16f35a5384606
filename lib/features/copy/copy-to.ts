// COPY TO STDOUT as a Readable.
import { Readable } from 'node:stream';
import { callHandler } from '../../errors';
import { type Executor, withLease } from '../../session/executor';
import { checkStatement } from '../../session/jobs/execute';
import { ignore } from '../../session/jobs/internal';
import type { JobContext } from '../../session/jobs/job';
import type { Lane } from '../../session/pipeline/lane';
import type { CopyEvent } from '../../session/results/events';
import type { Call } from '../../sql/call';
import { Interrupt } from '../../support/interrupt';
import { captureOrigin } from '../../support/origin';
import { atMost } from '../../support/waiting';
import { traceReading } from '../rows/trace';
import { CopyJob, type CopyOptions, copyStatement } from './job';
import { withLiterals } from './literals';

const HIGH_WATER_BYTES = 512 * 1024;
/** Output that ends within this time is drained: a cancel would fail a transaction around it. */
const DRAIN_MS = 200;

class CopyOut extends CopyJob {
  /** Returns whether more is wanted. */
  onChunk: (chunk: Buffer) => boolean = () => true;

  override onCopy(event: CopyEvent, context: JobContext): void {
    if (event.kind === 'in') context.native?.endCopy('expected COPY TO STDOUT');
    if (event.kind === 'data' && !this.settled && !this.onChunk(event.chunk))
      context.setPaused(true);
  }
}

/** The output of a COPY. It starts when first read, and ends once the server has committed. */
export class CopyStream extends Readable {
  /** Set just before the stream ends. */
  rowCount: number | undefined;
  readonly #executor: Executor;
  readonly #call: Call;
  readonly #text: string;
  readonly #options: CopyOptions;
  readonly #origin = captureOrigin(2);
  #interrupt: Interrupt | undefined;
  #finished: Promise<void> | undefined;
  #resume: () => void = ignore;

  /** @internal Throws UsageError unless the call is a query or a COPY … TO STDOUT. */
  constructor(executor: Executor, call: Call, options: CopyOptions) {
    super({ highWaterMark: HIGH_WATER_BYTES });
    const { sql, params } = call;
    const isQuery = sql.kind === 'read' || sql.kind === 'write';
    checkStatement({ ...sql, kind: 'read' }, params.count);
    this.#text = isQuery ? `copy (${sql.text.replace(/;\s*$/, '')}\n) to stdout` : sql.text;
    copyStatement(this.#text, 'to stdout');
    this.#executor = executor;
    this.#call = call;
    this.#options = options;
  }

  /** @internal Stands for the stream while it waits for a session. */
  get interrupt(): Interrupt | undefined {
    return this.#interrupt;
  }

  /** @internal */
  override _read(): void {
    this.#resume();
    if (this.#interrupt) return;
    const interrupt = new Interrupt(this.#options, 'the COPY');
    this.#interrupt = interrupt;
    const endTrace = traceReading(this.#executor, 'copyTo', this.#call);
    this.#finished = withLease(this.#executor, 'stream', interrupt, (lane) =>
      this.#copy(lane, interrupt),
    )
      .then(
        (rowCount) => {
          this.rowCount = rowCount;
          endTrace?.();
          this.push(null);
        },
        (error) => {
          endTrace?.(error ?? undefined);
          this.destroy(error);
        },
      )
      .finally(() => interrupt.dispose());
  }

  async #copy(lane: Lane, interrupt: Interrupt): Promise<number> {
    const text = await withLiterals(this.#text, this.#call.params, lane);
    interrupt.check();
    const job = new CopyOut(copyStatement(text, 'to stdout'));
    const { onProgress } = this.#options;
    let bytes = 0;
    lane.origin = this.#origin;
    lane.progress = () => bytes - this.readableLength;
    job.onChunk = (chunk) => {
      if (this.destroyed) return true;
      bytes += chunk.length;
      if (onProgress) callHandler('onProgress', onProgress, { bytes });
      try {
        return this.push(chunk) || this.destroyed;
      } catch (error) {
        // A `data` listener threw, in the middle of a packet that must still be read to its end.
        this.destroy(error as Error);
        return true;
      }
    };
    this.#resume = () => job.settled || lane.session.setPaused(false);
    return lane.run(job);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const finished = this.#finished ?? Promise.resolve();
    this.#resume();
    atMost(DRAIN_MS, finished)
      .then(() => this.#interrupt?.fire(error))
      .then(() => finished)
      .then(() => callback(error));
  }
}
