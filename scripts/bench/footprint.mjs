// pqlane alone: memory and event-loop stalls in bulk work, and the cost of a long queue.
import { strictEqual } from 'node:assert';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { repeatedItems } from './bulk.mjs';
import { BULK_ROWS, copyText, TEXT } from './data.mjs';

/** A consumer that takes this long for each 1,000 rows is several times slower than the server. */
const SLOW_MS = 3;

async function stream(driver, millions, slow) {
  let count = 0;
  await driver.stream(TEXT.stream(millions), async (rows) => {
    count += rows.length;
    if (slow) await sleep((SLOW_MS * rows.length) / 1000);
  });
  strictEqual(count, millions * BULK_ROWS);
}

async function copyTo(driver, millions, slow) {
  let lines = 0;
  for await (const chunk of driver.copyOut(TEXT.stream(millions))) {
    const before = lines;
    for (let at = chunk.indexOf(10); at >= 0; at = chunk.indexOf(10, at + 1)) lines++;
    if (slow) await sleep((SLOW_MS * (lines - before)) / 1000);
  }
  strictEqual(lines, millions * BULK_ROWS);
}

const loading = (load) => async (driver, millions) => {
  const count = millions * BULK_ROWS;
  strictEqual(await load(driver, repeatedItems(count)), count);
};

/** What is measured for memory, by name. */
export const footprints = {
  stream: (driver, millions) => stream(driver, millions, false),
  'stream, slow consumer': (driver, millions) => stream(driver, millions, true),
  copyTo: (driver, millions) => copyTo(driver, millions, false),
  'copyTo, slow consumer': (driver, millions) => copyTo(driver, millions, true),
  copyRows: loading((driver, items) => driver.load(items)),
  copyFrom: loading((driver, items) => driver.copyIn(copyText(items))),
};

/** The peak resident memory above idle, and the longest stall. Needs a fresh process. */
export async function measureFootprint(driver, { name, millions }) {
  repeatedItems(1).next();
  await driver.point(1);
  const idle = process.memoryUsage.rss();
  const delays = monitorEventLoopDelay({ resolution: 1 });
  delays.enable();
  await footprints[name](driver, millions);
  delays.disable();
  const peak = process.resourceUsage().maxRSS * 1024;
  return { megabytes: (peak - idle) / 2 ** 20, stallMs: delays.max / 1e6 };
}

/** Issues `count` queries in one tick, `times` times. */
export async function flood(driver, { count, times }) {
  for (let time = 0; time < times; time++) {
    const ids = Array.from({ length: count }, (_, n) =>
      driver.point(n + 1).then((rows) => rows[0].id),
    );
    strictEqual((await Promise.all(ids)).at(-1), count);
  }
  return { count: count * times };
}
