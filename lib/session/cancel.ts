// Stops what a session is running, without ever hitting the query after it.
import { setTimeout as sleep } from 'node:timers/promises';
import type { NativeConnection } from '../native';
import { inBackground } from './background';

/** How long the server has to stop before its connection is given up. */
const DEADLINE_MS = 5000;
const FIRST_RETRY_MS = 50;

/** Delivers one cancel request. False if the server may not have taken it in time. */
export function requestCancel(native: NativeConnection, timeoutMs: number): Promise<boolean> {
  return inBackground<boolean>((done) => native.cancel(done), timeoutMs).catch(() => false);
}

/** Settles when `event` does or `milliseconds` have passed, and leaves no timer behind. */
export async function atMost(milliseconds: number, event: Promise<unknown>): Promise<void> {
  const timer = new AbortController();
  try {
    await Promise.race([event, sleep(milliseconds, undefined, { signal: timer.signal })]);
  } finally {
    timer.abort();
  }
}

/**
 * Cancels until `stopped` resolves. Nothing may be sent meanwhile. False if the server did not
 * stop, or a request may still be on its way: the connection must then be closed.
 */
export async function cancelUntil(
  stopped: Promise<void>,
  native: NativeConnection,
): Promise<boolean> {
  let running = true;
  const watched = stopped.then(() => {
    running = false;
  });
  const deadline = performance.now() + DEADLINE_MS;
  // A request that arrives before the query has started is lost, so it is repeated.
  for (let pause = FIRST_RETRY_MS; running; pause *= 2) {
    const left = deadline - performance.now();
    if (left <= 0 || !(await requestCancel(native, left))) return false;
    await atMost(Math.min(pause, left), watched);
  }
  return true;
}
