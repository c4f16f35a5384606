// npm run test:soak: long runs that must leave memory, descriptors and threads flat. Linux only.
// Arguments select phases by name.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { excessOver, usage } from '../../test/safety/usage.mjs';
import { serveTls, TLS_SETTINGS } from '../lib/certificates.mjs';
import { freePort, withDatabase } from '../lib/cluster.mjs';
import { main, ScriptError } from '../lib/process.mjs';
import { build, ensureSystem, requirements } from '../lib/setup.mjs';

const MIB = 2 ** 20;
/** A phase runs in this many equal rounds, of which the first few let caches and heaps fill. */
const ROUNDS = 20;
const WARM_ROUNDS = 5;
/** The lowest of this many rounds is compared, since freed memory goes back in its own time. */
const SAMPLE_ROUNDS = 3;
const MOST_GROWTH = { heapUsed: 2 * MIB, rss: 16 * MIB };
const STALL_MS = 60_000;

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

async function measure() {
  collect();
  // Buffers and native objects are freed a moment after the collection.
  await sleep(100);
  collect();
  return process.memoryUsage();
}

/** Calls `step` with each number from `from` up to `to`, `concurrency` at a time. */
async function runRound({ step, concurrency }, from, to) {
  let next = from;
  const watch = (seen) =>
    setTimeout(() => {
      if (next === seen) throw new Error(`step ${next} or one before it hangs`);
      watchdog = watch(next);
    }, STALL_MS);
  let watchdog = watch(next);
  const loop = async () => {
    while (next < to) await step(next++);
  };
  await Promise.all(Array.from({ length: concurrency }, loop)).finally(() =>
    clearTimeout(watchdog),
  );
}

/** Runs a phase, and gives its row of the report. */
async function soak(phase) {
  const started = performance.now();
  const size = phase.count / ROUNDS;
  const samples = [];
  let baseline;
  for (let round = 0; round < ROUNDS; round++) {
    await runRound(phase, round * size, (round + 1) * size);
    samples.push(await measure());
    if (round === 0) baseline = usage();
    console.log(`  ${(round + 1) * size}: ${(samples[round].rss / MIB).toFixed(1)} MiB resident`);
  }
  const excess = await excessOver(baseline);
  await phase.close?.();

  const row = { count: phase.count, seconds: Math.round((performance.now() - started) / 1000) };
  let flat = excess.descriptors === 0 && excess.threads === 0;
  for (const [kind, most] of Object.entries(MOST_GROWTH)) {
    const lowest = (end) =>
      Math.min(...samples.slice(end - SAMPLE_ROUNDS, end).map((sample) => sample[kind]));
    const [early, late] = [lowest(WARM_ROUNDS + SAMPLE_ROUNDS), lowest(ROUNDS)];
    row[`${kind} MiB`] = `${(early / MIB).toFixed(1)} to ${(late / MIB).toFixed(1)}`;
    flat &&= late - early <= most;
  }
  return { ...row, 'more descriptors': excess.descriptors, 'more threads': excess.threads, flat };
}

await main(async () => {
  ensureSystem(requirements.server, requirements.openssl);
  build();
  const { phases } = await import('../../test/safety/soak-phases.mjs');
  const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(phases);
  if (!names.every((name) => Object.hasOwn(phases, name))) {
    throw new ScriptError(`The phases are ${Object.keys(phases).join(', ')}.`);
  }

  const silent = createServer((socket) => socket.on('error', () => {}).resume()).unref();
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  const ports = { silentPort: silent.address().port, closedPort: await freePort() };
  const report = {};
  await withDatabase(
    async (url) => {
      for (const name of names) {
        console.log(`Soaking: ${name}`);
        report[name] = await soak(phases[name]({ url, ...ports }));
      }
    },
    { settings: TLS_SETTINGS, prepare: serveTls },
  );
  console.table(report);
  if (!Object.values(report).every(({ flat }) => flat)) throw new ScriptError('Usage grew.');
});
