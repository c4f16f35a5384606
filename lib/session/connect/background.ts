import type { Abandon, Callback } from '../../addon';
import { Interrupt } from '../../support/interrupt';

/**
 * Awaits the addon's background work, which is abandoned if `interrupt` fires or `timeoutMs`
 * passes. Its own failure is a plain Error with libpq's text.
 */
export async function inBackground<T>(
  start: (callback: Callback<T>) => Abandon,
  timeoutMs: number | undefined,
  interrupt?: Interrupt,
): Promise<T> {
  interrupt?.check();
  const deadline = new Interrupt({ timeoutMs }, 'the attempt');
  const unlink = interrupt?.listen(() => deadline.fire(interrupt.reason));
  try {
    return await new Promise<T>((resolve, reject) => {
      const abandon = start((error, value) =>
        error === undefined ? resolve(value) : reject(new Error(error.trim())),
      );
      deadline.listen(() => {
        abandon();
        reject(deadline.reason);
      });
    });
  } finally {
    unlink?.();
    deadline.dispose();
  }
}
