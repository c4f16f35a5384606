// How outcomes reach the user's callbacks and promises.
import { AsyncResource } from 'node:async_hooks';
import { rethrow } from '../support/rethrow';
import { nextTick } from '../support/timers';

/** Calls a user's function. What it throws is an uncaught exception, and disturbs nothing here. */
export function callBack<A extends unknown[]>(callback: (...args: A) => unknown, ...args: A): void {
  try {
    callback(...args);
  } catch (error) {
    nextTick(() => {
      throw error;
    });
  }
}

/** The caller's async context, in which to call it back later. */
export function callerContext(): AsyncResource {
  return new AsyncResource('pqlane/pg');
}

/** A function that runs `callback` in the caller's async context. `AsyncResource.bind` is far slower. */
export function inCallerContext<A extends unknown[]>(
  callback: (...args: A) => unknown,
): (...args: A) => void {
  const context = callerContext();
  return function bound(this: unknown, ...args) {
    context.runInAsyncScope(callback, this, ...args);
  };
}

/** Gets an error, or else a value. */
export type Settle<T> = (error: unknown, value?: T) => void;

/** A promise, and the callback that settles it. A rejection's stack names whoever awaits it. */
export function promised<T>(): [Promise<T>, Settle<T>] {
  let settle!: Settle<T>;
  const promise = new Promise<T>((resolve) => {
    settle = (error, value) =>
      resolve(error ? rethrow(error, error instanceof Error) : (value as T));
  });
  return [promise, settle];
}

/** What a method returns and what it reports to: the user's callback, or else a promise. */
export function outcomeFor<T>(
  callback: ((...args: never[]) => unknown) | undefined,
): [Promise<T> | undefined, (error?: unknown, value?: T, ...more: unknown[]) => void] {
  return callback ? [undefined, inCallerContext(callback as () => void)] : promised<T>();
}
