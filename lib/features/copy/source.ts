import { UsageError } from '../../errors';
import { type Executor, exclusively } from '../../session/executor';
import { ignore } from '../../session/jobs/internal';
import type { Lane } from '../../session/pipeline/lane';
import type { Interrupt, Interruptible } from '../../support/interrupt';
import { captureOrigin } from '../../support/origin';

/** Takes items from any iterable, and lets go of it however the COPY ends. */
export class Source<T> {
  readonly #iterable: Iterable<T> | AsyncIterable<T>;
  #iterator: Iterator<T> | AsyncIterator<T> | undefined;
  readonly #origin = captureOrigin(8);
  #taken = 0;

  constructor(iterable: Iterable<T> | AsyncIterable<T>, what: string) {
    const candidate: object = Object(iterable);
    if (!(Symbol.asyncIterator in candidate || Symbol.iterator in candidate)) {
      throw new UsageError(`${what} must be an iterable, an async iterable or a stream`);
    }
    this.#iterable = iterable;
    // A stream that fails while the COPY waits for its turn would crash the process. Its iterator
    // reports the failure later.
    (iterable as { on?: (event: string, listener: () => void) => void }).on?.('error', ignore);
  }

  /** Runs `work` on a session of its own, which can tell a slow source from one that is stuck. */
  feed(
    executor: Executor,
    options: Interruptible,
    work: (lane: Lane, interrupt: Interrupt) => Promise<number>,
  ): Promise<number> {
    const watched = (lane: Lane, interrupt: Interrupt): Promise<number> => {
      lane.progress = () => this.#taken;
      lane.origin = this.#origin;
      // One of the driver's own streams, which may need this very session.
      lane.awaited = () => (this.#iterable as { interrupt?: Interrupt }).interrupt;
      return work(lane, interrupt);
    };
    return exclusively(executor, options, watched, 'copy');
  }

  /** A promise only if the iterable is async. */
  next(): IteratorResult<T> | Promise<IteratorResult<T>> {
    const iterable = this.#iterable;
    this.#taken++;
    this.#iterator ??=
      Symbol.asyncIterator in iterable
        ? iterable[Symbol.asyncIterator]()
        : iterable[Symbol.iterator]();
    return this.#iterator.next();
  }

  /** Does not wait: a source that is stuck must not hold up the error. */
  abandon(): void {
    (this.#iterable as { destroy?: () => void }).destroy?.();
    (async () => this.#iterator?.return?.())().catch(ignore);
  }
}
