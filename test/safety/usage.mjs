// What this process holds of the system. Linux only.
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

/** The number of open descriptors and of threads. */
export const usage = () => ({
  descriptors: readdirSync('/proc/self/fd').length,
  threads: readdirSync('/proc/self/task').length,
});

/** How far usage is above `baseline`, once it has fallen back or ten seconds have passed. */
export async function excessOver(baseline) {
  for (let waited = 0; ; waited += 20) {
    const now = usage();
    const descriptors = Math.max(now.descriptors - baseline.descriptors, 0);
    const threads = Math.max(now.threads - baseline.threads, 0);
    if (descriptors + threads === 0 || waited >= 10_000) return { descriptors, threads };
    await sleep(20);
  }
}
