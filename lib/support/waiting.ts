// Small tools for waiting.
import { clearTimer, setTimeout } from './timers';

/** Settles when `event` does or `milliseconds` have passed, and leaves no timer behind. */
export function atMost(milliseconds: number | undefined, event: Promise<unknown>): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = milliseconds === undefined ? undefined : setTimeout(resolve, milliseconds);
    event.then(() => resolve(), reject).finally(() => clearTimer(timer));
  });
}

/** Those who wait for the next time that something happens. */
export class Waiters {
  #next: Promise<void> | undefined;
  #resolve: (() => void) | undefined;

  wait(): Promise<void> {
    this.#next ??= new Promise((resolve) => {
      this.#resolve = resolve;
    });
    return this.#next;
  }

  wake(): void {
    this.#resolve?.();
    this.#next = this.#resolve = undefined;
  }
}
