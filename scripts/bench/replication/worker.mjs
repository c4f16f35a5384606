// One client in a process of its own. Each message from the parent asks it to read one slot.
import { consumers } from './consumers.mjs';

const [name, url] = process.argv.slice(2);

/** Times the changes after the first, so that connecting is left out. */
async function measure({ slot, publication, count }) {
  let [seen, sum, peak] = [0, 0, 0];
  let start;
  let finish;
  const finished = new Promise((resolve) => {
    finish = resolve;
  });
  const stop = await consumers[name].follow(url, slot, publication, (row) => {
    start ??= { cpu: process.cpuUsage(), time: performance.now() };
    sum += row.id;
    if (++seen % 10_000 === 0) peak = Math.max(peak, process.memoryUsage.rss());
    if (seen < count) return;
    const { user, system } = process.cpuUsage(start.cpu);
    finish({ cpuMicros: user + system, seconds: (performance.now() - start.time) / 1000 });
  });
  const idle = process.memoryUsage.rss();
  const sample = await finished;
  await stop();
  return { ...sample, count, sum, megabytes: (peak - idle) / 1e6 };
}

process.on('disconnect', () => process.exit());
process.on('message', async (request) => process.send(await measure(request)));
