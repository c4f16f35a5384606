// Where in the user's program something began. V8 formats a stack only when it is read.
import { now } from './timers';

/** A captured stack. */
export interface Origin {
  readonly stack?: unknown;
  /** Set if it was captured for an earlier call from the same place, whose callers may differ. */
  readonly isBorrowed?: true;
}

/** The frame of the public method, below which the user's own begin. A module is an Object. */
const ENTRY = /(?<!Object)\.(?:transaction|begin|acquire|stream|cursor|copyRows|copyFrom|copyTo) /;
const FRAMES_SHOWN = 3;

/** Captures the caller's stack. `depth` is how many calls it is, at most, below the public method. */
export function captureOrigin(depth = 0): Origin {
  const origin = {};
  const limit = Error.stackTraceLimit;
  // Each frame costs time. Under --frozen-intrinsics an assignment would throw.
  Reflect.set(Error, 'stackTraceLimit', depth + 1 + FRAMES_SHOWN);
  Error.captureStackTrace(origin, captureOrigin);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return origin;
}

const BORROW_MS = 20;
const MOST_PLACES = 256;
const places = new Map<string, { origin: Origin; until: number }>();

/**
 * As `captureOrigin`, for a public method that takes a callback. A stack costs several percent of a short
 * transaction, so calls in quick succession whose callbacks have the same source share one.
 */
export function originOf(callback: (...args: never[]) => unknown): Origin {
  const source = Function.prototype.toString.call(callback);
  const time = now();
  const known = places.get(source);
  if (known && time < known.until) return known.origin;
  const origin = captureOrigin(1);
  if (places.size >= MOST_PLACES) places.clear();
  const borrowed: Origin = {
    get stack() {
      return origin.stack;
    },
    isBorrowed: true,
  };
  // A bound function shows no source.
  if (!source.endsWith('[native code] }'))
    places.set(source, { origin: borrowed, until: time + BORROW_MS });
  return origin;
}

/** The user's frames, each on a new line. */
export function describeOrigin(origin: Origin | undefined): string {
  const frames = String(origin?.stack ?? '')
    .split('\n')
    .slice(1);
  const first = frames.findIndex((frame) => ENTRY.test(frame)) + 1;
  return frames
    .slice(first, first + (origin?.isBorrowed ? 1 : FRAMES_SHOWN))
    .map((frame) => `\n${frame}`)
    .join('');
}
