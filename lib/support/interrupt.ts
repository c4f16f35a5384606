import { TimeoutError } from '../errors';
import { is, limitOf, type Rules } from './options';
import { clearTimer, now, setTimeout, type Timer } from './timers';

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
const subscribers = new WeakMap<object, Interrupt | Set<Interrupt>>();

function onAbort(this: AbortSignal, event?: Event): void {
  const signal = (event?.target ?? this) as AbortSignal;
  const found = subscribers.get(signal);
  for (const interrupt of found instanceof Set ? found : [found]) interrupt?.fire(signal.reason);
}

function subscribe(signal: AbortSignal, interrupt: Interrupt): void {
  const found = subscribers.get(signal);
  if (found instanceof Set) found.add(interrupt);
  else subscribers.set(signal, found ? new Set([found, interrupt]) : interrupt);
  if (!found) signal.addEventListener('abort', onAbort);
}

function unsubscribe(signal: AbortSignal, interrupt: Interrupt): void {
  const found = subscribers.get(signal);
  if (found instanceof Set ? found.delete(interrupt) && found.size === 0 : found === interrupt) {
    subscribers.delete(signal);
    signal.removeEventListener('abort', onAbort);
  }
}

const NO_LISTENERS: readonly never[] = [];

/** Most queries are answered within this time, and so never pay for a listener or a timer. */
const ARMING_DELAY_MS = 10;

/** The lazy interrupts that the next sweep arms, and those that are left for the one after. */
let due: Interrupt[] = [];
let recent: Interrupt[] = [];
let isSweeping = false;

/** A signal and a deadline as one. Dispose of it when the call is over. */
export class Interrupt {
  fired = false;
  reason: unknown;
  /** The option as it was given. */
  readonly timeoutMs: number | undefined;
  #signal: AbortSignal | undefined;
  #timer: Timer | undefined;
  /** Until it is armed, when it was made. */
  #madeAt: number | undefined;
  #listeners: readonly (() => void)[] = NO_LISTENERS;

  /**
   * `what` names the work in the TimeoutError. If `isLazy`, it starts to listen and to keep time only
   * after some milliseconds, and until then its user must `poll` before each step.
   */
  constructor(
    { signal, timeoutMs }: Interruptible,
    private readonly what = 'the query',
    isLazy = false,
  ) {
    this.timeoutMs = timeoutMs;
    if (signal?.aborted) {
      this.fire(signal.reason);
      return;
    }
    this.#signal = signal;
    // One listener serves all who share a signal, so there is little to save.
    const isShared = signal && recent.length > 0 && recent[recent.length - 1].#signal === signal;
    if (!isLazy || isShared) {
      this.#arm(0);
      return;
    }
    this.#madeAt = timeoutMs ? now() : 0;
    recent.push(this);
    if (!isSweeping) Interrupt.#sweepLater();
  }

  static #sweepLater(): void {
    isSweeping = true;
    setTimeout(Interrupt.#sweep, ARMING_DELAY_MS).unref();
  }

  static #sweep(): void {
    const waiting = due;
    [due, recent, isSweeping] = [recent, [], false];
    if (due.length > 0) Interrupt.#sweepLater();
    for (const interrupt of waiting) {
      const madeAt = interrupt.#madeAt;
      if (madeAt !== undefined && !interrupt.poll()) interrupt.#arm(now() - madeAt);
    }
  }

  #arm(elapsedMs: number): void {
    this.#madeAt = undefined;
    if (this.#signal) subscribe(this.#signal, this);
    const limit = limitOf(this.timeoutMs);
    if (!limit) return;
    const expire = (): void =>
      this.fire(new TimeoutError(`${this.what} timed out after ${limit} ms`));
    this.#timer = setTimeout(expire, Math.max(Math.ceil(limit - elapsedMs), 1));
  }

  /** Whether it has fired, which it does now if its signal was aborted unheard. */
  poll(): boolean {
    if (this.#madeAt !== undefined && this.#signal?.aborted) this.fire(this.#signal.reason);
    return this.fired;
  }

  /** Interrupts, unless that has happened already. */
  fire(reason: unknown): void {
    if (this.fired) return;
    this.fired = true;
    this.reason = reason;
    for (const listener of this.#listeners) listener();
    this.dispose();
  }

  /** Calls `listener` when interrupted, or now if already so. Returns a way to undo this. */
  listen(listener: () => void): () => void {
    if (this.fired) listener();
    else
      this.#listeners = this.#listeners.length === 0 ? [listener] : [...this.#listeners, listener];
    return () => {
      this.#listeners = this.#listeners.filter((other) => other !== listener);
    };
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
    this.#listeners = NO_LISTENERS;
    if (this.#signal && this.#madeAt === undefined) unsubscribe(this.#signal, this);
    this.#signal = this.#madeAt = undefined;
  }
}
