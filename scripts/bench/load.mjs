// Keeps a number of operations in flight for a while, and times them.
import { setTimeout as sleep } from 'node:timers/promises';

const latencies = new Float64Array(2 ** 20);
let issued = 0;

/** Calls `step` with rising numbers, `inFlight` at a time and `pauseMs` apart. Gives their count. */
export async function keepBusy(step, { inFlight, pauseMs }, milliseconds) {
  const end = performance.now() + milliseconds;
  let count = 0;
  const loop = async () => {
    for (let started = performance.now(); started < end; ) {
      await step(issued++);
      const now = performance.now();
      latencies[count++ % latencies.length] = now - started;
      started = pauseMs ? await sleep(pauseMs).then(() => performance.now()) : now;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
  return count;
}

/** The 99th percentile of the latest run's latencies, of which there were `count`. */
export function p99Ms(count) {
  const sorted = latencies.subarray(0, count).sort();
  return sorted[Math.floor(sorted.length * 0.99)];
}
