// One contestant in a process of its own. It does what its parent asks, and reports what that cost.
import { bulkWorkloads } from './bulk.mjs';
import { flood, measureFootprint } from './footprint.mjs';
import { workloads } from './workloads.mjs';

const latencies = new Float64Array(2 ** 20);
let driver;
let issued = 0;

async function queries({ name, milliseconds, thorough }) {
  const { inFlight, step } = workloads[name];
  const end = performance.now() + milliseconds;
  let count = 0;
  const loop = async () => {
    for (let started = performance.now(); started < end; ) {
      await step(driver, issued++, thorough);
      const now = performance.now();
      latencies[count++ % latencies.length] = now - started;
      started = now;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
  return { count };
}

const commands = {
  async open({ module, ...settings }) {
    driver = await (await import(`./drivers/${module}.mjs`)).open(settings);
  },
  queries,
  bulk: ({ name, files }) => bulkWorkloads[name].run(driver, files).then(() => ({ count: 1 })),
  footprint: (request) => measureFootprint(driver, request),
  flood: (request) => flood(driver, request),
  close: () => driver.close(),
};

process.on('message', async ({ command, ...request }) => {
  const cpuBefore = process.cpuUsage();
  const started = performance.now();
  const outcome = { ...(await commands[command](request)) };
  const seconds = (performance.now() - started) / 1000;
  const { user, system } = process.cpuUsage(cpuBefore);
  if (command === 'queries') {
    const sorted = latencies.subarray(0, outcome.count).sort();
    outcome.p99Ms = sorted[Math.floor(sorted.length * 0.99)];
  }
  process.send({ ...outcome, seconds, cpuMicros: user + system });
});
process.on('disconnect', () => process.exit());
