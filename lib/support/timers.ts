// Timers and a clock that a test framework's fakes do not stop, whether those are installed before
// pqlane is loaded or after. The server runs in real time, so the driver has to as well.
import timers from 'node:timers';

/** A pending timeout or interval. */
export interface Timer {
  ref(): this;
  /** Lets the process exit before it fires. */
  unref(): this;
  close(): unknown;
}

type StartTimer = (callback: () => void, milliseconds: number) => Timer;
type Defer = <Args extends unknown[]>(callback: (...args: Args) => void, ...args: Args) => unknown;

/** Node's own `owner[name]`, or undefined if a fake has put it out of reach. */
function original<Owner, Name extends keyof Owner & string>(
  owner: Owner,
  name: Name,
): Owner[Name] | undefined {
  const found = owner[name] as { name: string; clock?: Record<string, Owner[Name]> };
  // The fakes of Jest, vitest and sinon keep what they replaced on their clock.
  if (found.clock) return found.clock[`_${name}`];
  return found.name === name ? owner[name] : undefined;
}

interface Scheduler {
  wait(milliseconds: number, options: { signal: AbortSignal; ref: boolean }): Promise<void>;
  yield(): Promise<void>;
}

/** `node:test` replaces every timer function but the methods of the scheduler's prototype. */
function realScheduler(): Scheduler {
  const { scheduler } = require('node:timers/promises');
  const prototype: Scheduler = Object.getPrototypeOf(scheduler);
  return { wait: prototype.wait.bind(scheduler), yield: prototype.yield.bind(scheduler) };
}

/** A slower timer, for when Node's own is out of reach. */
class SchedulerTimer implements Timer {
  #waiting: AbortController | undefined;
  #dueAt: number;

  constructor(
    private readonly callback: () => void,
    private readonly milliseconds: number,
    private readonly repeats: boolean,
  ) {
    this.#dueAt = now() + milliseconds;
    this.#wait(true);
  }

  #wait(ref: boolean): void {
    this.#waiting = new AbortController();
    const { signal } = this.#waiting;
    const fire = (): void => {
      if (signal.aborted) return;
      this.close();
      this.#dueAt = now() + this.milliseconds;
      if (this.repeats) this.#wait(ref);
      this.callback();
    };
    realScheduler()
      .wait(Math.max(Math.ceil(this.#dueAt - now()), 1), { signal, ref })
      .then(fire, () => {});
  }

  #setRef(ref: boolean): this {
    if (!this.#waiting) return this;
    this.close();
    this.#wait(ref);
    return this;
  }

  ref(): this {
    return this.#setRef(true);
  }

  unref(): this {
    return this.#setRef(false);
  }

  close(): void {
    this.#waiting?.abort();
    this.#waiting = undefined;
  }
}

const { uptime } = process;

/** Milliseconds on a monotonic clock. Unlike `performance.now()`, no framework fakes it. */
export function now(): number {
  return uptime() * 1000;
}

/** As the global. Stop it with `clearTimer`. */
export const setTimeout: StartTimer =
  original(timers, 'setTimeout') ?? ((callback, ms) => new SchedulerTimer(callback, ms, false));

/** As the global. Stop it with `clearTimer`. */
export const setInterval: StartTimer =
  original(timers, 'setInterval') ?? ((callback, ms) => new SchedulerTimer(callback, ms, true));

/** Stops a timeout or an interval, if there is one. */
export function clearTimer(timer: Timer | undefined): void {
  timer?.close();
}

/** As the global, but it cannot be cleared. */
export const setImmediate: Defer =
  original(timers, 'setImmediate') ??
  ((callback, ...args) =>
    realScheduler()
      .yield()
      .then(() => callback(...args)));

/** As `process.nextTick`. */
export const nextTick: Defer = original(process, 'nextTick') ?? setImmediate;

/** Resolves after this long. */
export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Resolves once the event loop has polled for I/O. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
