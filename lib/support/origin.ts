// Where in the user's program something began. V8 formats a stack only when it is read.

/** A captured stack. */
export interface Origin {
  readonly stack?: unknown;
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

/** The user's frames, each on a new line. */
export function describeOrigin(origin: Origin | undefined): string {
  const frames = String(origin?.stack ?? '')
    .split('\n')
    .slice(1);
  const first = frames.findIndex((frame) => ENTRY.test(frame)) + 1;
  return frames
    .slice(first, first + FRAMES_SHOWN)
    .map((frame) => `\n${frame}`)
    .join('');
}
