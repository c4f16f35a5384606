// Runs workloads in interleaved rounds, so that a change in the machine's speed hits everyone alike.
import { createWriteStream, existsSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ScriptError } from '../lib/process.mjs';
import { bulkWorkloads } from './bulk.mjs';
import { Contestant } from './contestant.mjs';
import { TEXT } from './data.mjs';
import { footprints } from './footprint.mjs';
import { pgbench, psql } from './references.mjs';
import {
  figure,
  median,
  printBulk,
  printQueries,
  printTable,
  progress,
  summarise,
} from './report.mjs';
import { workloads } from './workloads.mjs';

async function compete(name, workload, extras, setting, warmUps, request) {
  const { admin, rounds, takesPart } = setting;
  const field = [];
  for (const who of workload.who.filter(takesPart)) {
    field.push(await Contestant.open(who, workload.connections ?? 1, setting));
  }
  field.push(...extras.filter((extra) => extra && takesPart(extra.name)));

  const turn = async (contestant, asked) => {
    if (workload.reset) await admin.script(workload.reset);
    const sample = await contestant.ask(asked);
    if (workload.verify && !(await admin.value(workload.verify))) {
      throw new ScriptError(`${contestant.name} stored wrong rows.`);
    }
    return sample;
  };
  progress(`${name}: warming up`);
  for (const contestant of field) for (const asked of warmUps) await turn(contestant, asked);
  for (let round = 0; round < rounds; round++) {
    progress(`${name}: round ${round + 1} of ${rounds}`);
    for (const index of field.keys()) {
      const contestant = field[(index + round) % field.length];
      contestant.samples.push(await turn(contestant, request));
    }
  }
  for (const contestant of field) await contestant.close();
  progress('');
  return summarise(field);
}

/** Runs and prints a query workload, and gives its title and rows. */
export async function runQueries(name, setting) {
  const workload = workloads[name];
  const { title, inFlight, connections } = workload;
  const request = { command: 'queries', name, milliseconds: setting.seconds * 1000 };
  const warmUps = [
    { ...request, milliseconds: 200, thorough: true },
    { ...request, milliseconds: 2000 },
  ];
  const rows = await compete(
    name,
    workload,
    [pgbench(name, workload, setting)],
    setting,
    warmUps,
    request,
  );
  printQueries(`${name}: ${title}; ${inFlight} in flight, ${connections} connection(s)`, rows);
  return { title, rows };
}

/** Runs and prints a bulk workload. */
export async function runBulk(name, setting) {
  const workload = bulkWorkloads[name];
  const files = {
    input: join(setting.directory, 'input'),
    output: join(setting.directory, 'output'),
  };
  if (!existsSync(files.input)) {
    await pipeline(setting.admin.copyTo(TEXT.copyOut), createWriteStream(files.input));
  }
  const request = { command: 'bulk', name, files };
  const extras = [workload.psql && psql(workload.psql(files), setting)];
  printBulk(
    `${name}: ${workload.title}`,
    await compete(name, workload, extras, setting, [request], request),
  );
}

/** Prints pqlane's memory and longest stall at two sizes. */
export async function runMemory(_, setting) {
  const rows = [];
  for (const name of Object.keys(footprints)) {
    const row = [name];
    for (const millions of [1, 10]) {
      progress(`memory: ${name}, ${millions}M rows`);
      const contestant = await Contestant.open('pqlane', 1, setting);
      const { megabytes, stallMs } = await contestant.ask({ command: 'footprint', name, millions });
      await contestant.close();
      await setting.admin.script('truncate loaded');
      row.push(figure(megabytes), figure(stallMs));
    }
    rows.push(row);
  }
  const header = ['work', '1M rows: MB', 'stall ms', '10M rows: MB', 'stall ms'];
  printTable('memory: peak resident memory above idle, and the longest stall', header, rows);
}

/** Prints what a query costs pqlane when very many are queued at once. */
export async function runQueue(_, setting) {
  const contestant = await Contestant.open('pqlane', 4, setting);
  const costs = new Map([10_000, 100_000].map((count) => [count, []]));
  for (let round = 0; round <= setting.rounds; round++) {
    progress(`queue: round ${round} of ${setting.rounds}`);
    for (const [count, samples] of costs) {
      const sample = await contestant.ask({ command: 'flood', count, times: 200_000 / count });
      if (round > 0) samples.push(sample.cpuMicros / sample.count);
    }
  }
  await contestant.close();
  const rows = [...costs].map(([count, samples]) => [figure(count), figure(median(samples))]);
  printTable('queue: point queries issued in one tick', ['queued', 'CPU µs each'], rows);
}
