import { TimeoutError } from '../errors';
import { is, limitOf, type Rules } from './options';
import { clearTimer, setTimeout, type Timer } from './timers';

/** The ways to stop a call early. */
export interface Interruptible {
  /** On abort, the call rejects with `signal.reason` and the server's work is stopped. */
  signal?: AbortSignal | undefined;
  /** The same after this long, with a TimeoutError. It includes the wait for a session. */
  timeoutMs?: number | undefined;
}

/** What those options accept. */
export const INTERRUPT_RULES: Rules<Interruptible> = { signal: is.signal, timeoutMs: is.duration };

/** One listener serves all the calls that share a signal, or Node would warn of a leak. */
class Subscribers extends Set<Interrupt> {
  handleEvent(event: Event): void {
    for (const interrupt of this) interrupt.fire((event.target as AbortSignal).reason);
  }
}

const subscribers = new WeakMap<AbortSignal, Subscribers>();

/** A signal and a deadline as one. Dispose of it when the call is over. */
export class Interrupt {
  fired = false;
  reason: unknown;
  /** The option as it was given. */
  readonly timeoutMs: number | undefined;
  readonly #signal: AbortSignal | undefined;
  readonly #timer: Timer | undefined;
  readonly #listeners = new Set<() => void>();

  /** `what` names the work in the TimeoutError. */
  constructor({ signal, timeoutMs }: Interruptible, what = 'the query') {
    this.timeoutMs = timeoutMs;
    if (signal?.aborted) {
      this.fire(signal.reason);
      return;
    }
    if (signal) {
      this.#signal = signal;
      const others = subscribers.get(signal) ?? new Subscribers();
      if (others.size === 0) signal.addEventListener('abort', others);
      subscribers.set(signal, others.add(this));
    }
    const limit = limitOf(timeoutMs);
    if (limit) {
      const expire = (): void => this.fire(new TimeoutError(`${what} timed out after ${limit} ms`));
      this.#timer = setTimeout(expire, limit);
    }
  }

  /** Interrupts, unless that has happened already. */
  fire(reason: unknown): void {
    if (this.fired) return;
    this.fired = true;
    this.reason = reason;
    // A listener may dispose of this, which must not silence the others.
    for (const listener of [...this.#listeners]) listener();
    this.dispose();
  }

  /** Calls `listener` when interrupted, or now if already so. Returns a way to undo this. */
  listen(listener: () => void): () => void {
    if (this.fired) listener();
    else this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Throws the reason if interrupted. */
  check(): void {
    if (this.fired) throw this.reason;
  }

  /** The reason. A timeout gets the caller's stack, since a timer's says nothing. */
  tracedReason(): unknown {
    if (this.reason instanceof TimeoutError) Error.captureStackTrace(this.reason);
    return this.reason;
  }

  /** Settles as `work` does, or rejects as soon as interrupted. */
  race<T>(work: T | PromiseLike<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const stop = this.listen(() => reject(this.reason));
      Promise.resolve(work).then(resolve, reject).finally(stop);
    });
  }

  /** For a handle that may be left open: the deadline alone does not keep the process alive. */
  unref(): this {
    this.#timer?.unref();
    return this;
  }

  dispose(): void {
    clearTimer(this.#timer);
    this.#listeners.clear();
    const others = this.#signal && subscribers.get(this.#signal);
    if (others?.delete(this) && others.size === 0) {
      this.#signal?.removeEventListener('abort', others);
    }
  }
}
