// Feeds one COPY FROM STDIN, with backpressure.
import { ignore } from '../../session/jobs/internal';
import type { JobContext } from '../../session/jobs/job';
import type { Lane } from '../../session/pipeline/lane';
import type { CopyEvent } from '../../session/results/events';
import type { SqlText } from '../../sql/sql-text';
import { Interrupt } from '../../support/interrupt';
import { nextTurn } from '../../support/timers';
import { CopyJob } from './job';

/** Large enough to make system calls rare, and small enough to encode in a millisecond or two. */
export const CHUNK_BYTES = 128 * 1024;

const GAVE_UP = 'the client gave up';

/** The reason for no longer sending when the server has failed. */
const SERVER_FAILED = Symbol('the server has failed');

class CopyIn extends CopyJob {
  /** Fires when there is no point in sending more. */
  readonly stop = new Interrupt({});
  #wake: () => void = ignore;

  /** Resolves when the server is ready for data, or for more of it. */
  ready(): Promise<void> {
    return this.stop.race(
      new Promise<void>((resolve) => {
        this.#wake = resolve;
      }),
    );
  }

  override onCopy(event: CopyEvent, context: JobContext): void {
    if (event.kind === 'in') this.settled ? this.onInterrupt(context) : this.#wake();
    if (event.kind === 'failed') this.stop.fire(SERVER_FAILED);
  }

  override onWritable(): void {
    this.#wake();
  }

  override onInterrupt(context: JobContext): void {
    context.native?.endCopy(GAVE_UP);
  }
}

/**
 * Runs one COPY, taking chunks from `next` until it gives undefined. Each is sent before the next is
 * asked for. If `next` fails, the server stores nothing and that failure is thrown.
 */
export async function copyIn(
  lane: Lane,
  sql: SqlText,
  next: () => Promise<Uint8Array | undefined>,
  onSent: (bytes: number) => void,
): Promise<number> {
  const { session } = lane;
  const job = new CopyIn(sql);
  const { stop } = job;
  const outcome = lane.run(job);
  outcome.then(
    () => stop.fire(SERVER_FAILED),
    () => stop.fire(SERVER_FAILED),
  );
  const take = async (): Promise<Uint8Array | undefined> => {
    lane.awaitsUser = true;
    try {
      return await stop.race(next());
    } finally {
      lane.awaitsUser = false;
    }
  };
  try {
    await job.ready();
    for (let chunk = await take(); chunk; chunk = await take()) {
      // libpq takes any amount, so the only backpressure is whether it could flush.
      const flushed = job.settled || session.putCopyData(chunk);
      onSent(chunk.length);
      await (flushed ? nextTurn() : job.ready());
      stop.check();
    }
    if (!job.settled) session.native?.endCopy();
  } catch (error) {
    if (!job.settled) job.onInterrupt(session);
    if (error !== SERVER_FAILED) {
      await outcome.catch(ignore);
      throw error;
    }
  }
  return outcome;
}
