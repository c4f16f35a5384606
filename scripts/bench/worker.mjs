// One contestant in a process of its own. It does what its parent asks, and reports what that cost.
import { bulkWorkloads } from './bulk.mjs';
import { flood, measureFootprint } from './footprint.mjs';
import { keepBusy, p99Ms } from './load.mjs';
import { serve } from './web.mjs';
import { workloads } from './workloads.mjs';

let driver;

async function queries({ name, milliseconds, thorough }) {
  const workload = workloads[name];
  const step = (n) => workload.step(driver, n, thorough);
  return { count: await keepBusy(step, workload, milliseconds) };
}

const commands = {
  async open({ module, ...settings }) {
    driver = await (await import(`./drivers/${module}.mjs`)).open(settings);
  },
  queries,
  bulk: ({ name, files }) => bulkWorkloads[name].run(driver, files).then(() => ({ count: 1 })),
  footprint: (request) => measureFootprint(driver, request),
  flood: (request) => flood(driver, request),
  serve: () => serve(driver),
  usage: () => process.cpuUsage(),
  close: () => driver.close(),
};

process.on('message', async ({ command, ...request }) => {
  const cpuBefore = process.cpuUsage();
  const started = performance.now();
  const outcome = { ...(await commands[command](request)) };
  const seconds = (performance.now() - started) / 1000;
  const { user, system } = process.cpuUsage(cpuBefore);
  if (command === 'queries') outcome.p99Ms = p99Ms(outcome.count);
  process.send({ ...outcome, seconds, cpuMicros: user + system });
});
process.on('disconnect', () => process.exit());
