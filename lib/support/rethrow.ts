/**
 * Rejects with `error`, for a promise to be resolved with. If `retrace`, the error's stack is replaced
 * by one that names whoever awaits that promise.
 *
 * V8 adds the awaiting functions to a stack only if it is captured in a promise chain that leads to
 * them. Joining the chain at failure costs a query that succeeds nothing.
 */
export async function rethrow(error: unknown, retrace: boolean): Promise<never> {
  await undefined;
  await undefined;
  if (retrace) Error.captureStackTrace(error as Error, rethrow);
  throw error;
}
