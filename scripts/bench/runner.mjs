// Runs workloads in interleaved rounds, so that a change in the machine's speed hits everyone alike.
import { createWriteStream, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { root, run, ScriptError } from '../lib/process.mjs';
import { bulkWorkloads } from './bulk.mjs';
import { Contestant } from './contestant.mjs';
import { entrants, PQLANE } from './contestants.mjs';
import { TEXT } from './data.mjs';
import { footprints } from './footprint.mjs';
import { keepBusy, p99Ms } from './load.mjs';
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
import { visitor, web } from './web.mjs';
import { workloads } from './workloads.mjs';

async function openField({ who, connections = 1 }, setting) {
  const field = [];
  for (const entrant of entrants(who, setting)) {
    field.push(await Contestant.open(entrant, connections, setting));
  }
  return field;
}

const present = (reference, { takesPart }) =>
  reference && takesPart(reference.name) ? [reference] : [];

async function compete(name, workload, field, { admin, rounds }, warmUps, request) {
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

async function race(name, workload, field, setting) {
  const { title, inFlight, connections } = workload;
  const request = { command: 'queries', name, milliseconds: setting.seconds * 1000 };
  const warmUps = [
    { ...request, milliseconds: 200, thorough: true },
    { ...request, milliseconds: setting.warmUp * 1000 * (workload.warmUps ?? 1) },
  ];
  const rows = await compete(name, workload, field, setting, warmUps, request);
  printQueries(`${name}: ${title}; ${inFlight} in flight, ${connections} connection(s)`, rows);
  return { title, rows };
}

/** Runs and prints a query workload, and gives its title and rows. */
export async function runQueries(name, setting) {
  const workload = workloads[name];
  const field = await openField(workload, setting);
  return race(
    name,
    workload,
    [...field, ...present(pgbench(name, workload, setting), setting)],
    setting,
  );
}

/** A contestant's web server, whose turns are rounds of requests from this process. */
async function visited(server) {
  const { step, close } = visitor((await server.ask({ command: 'serve' })).port);
  const cpuMicros = () =>
    server.ask({ command: 'usage' }).then(({ user, system }) => user + system);
  return {
    ...server,
    async ask({ milliseconds }) {
      const cpuBefore = await cpuMicros();
      const started = performance.now();
      const count = await keepBusy(step, web, milliseconds);
      const seconds = (performance.now() - started) / 1000;
      return { count, seconds, cpuMicros: (await cpuMicros()) - cpuBefore, p99Ms: p99Ms(count) };
    },
    close() {
      close();
      return server.close();
    },
  };
}

/** As `runQueries`, for the web server. */
export async function runWeb(name, setting) {
  return race(name, web, await Promise.all((await openField(web, setting)).map(visited)), setting);
}

/** A contestant whose every turn is a new process. */
function newcomer({ name, role, module, build, env }, { url, prefix = [] }) {
  const specifier = role === 'ours' ? 'pqlane' : { 'postgres-js': 'postgres', pg: 'pg' }[module];
  // Given as text, the program resolves its imports in the directory where it runs.
  const source = readFileSync(new URL('first-row.mjs', import.meta.url), 'utf8');
  const node = [process.execPath, '--input-type=module', '--eval', source];
  const [program, ...args] = [...prefix, ...node, module, specifier, url];
  const ask = () => JSON.parse(run(program, args, { stdio: 'pipe', cwd: build ?? root, env }));
  return { name, role, samples: [], ask, close() {} };
}

/** As `runQueries`, for the time from `import` to the first row. */
export async function runStartUp(name, setting) {
  const title = 'from import to the first row, in a new process';
  const who = entrants(['pqlane', 'postgres.js', 'pg, pool'], setting);
  const field = who.map((entrant) => newcomer(entrant, setting));
  // A turn is short and varies much, so there are more of them.
  const rows = await compete(name, {}, field, { ...setting, rounds: setting.rounds * 4 }, [{}]);
  printBulk(`${name}: ${title}`, rows);
  return { title, rows };
}

/** As `runQueries`, for a bulk workload. */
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
  const reference = workload.psql && psql(workload.psql(files), setting);
  const field = [...(await openField(workload, setting)), ...present(reference, setting)];
  // A round takes seconds and varies little, so there are fewer of them.
  const rounds = Math.ceil(setting.rounds / 3);
  const rows = await compete(name, workload, field, { ...setting, rounds }, [request], request);
  printBulk(`${name}: ${workload.title}`, rows);
  return { title: workload.title, rows };
}

/** Prints pqlane's memory and longest stall at two sizes. */
export async function runMemory(_, setting) {
  const rows = [];
  for (const name of Object.keys(footprints)) {
    const row = [name];
    for (const millions of [1, 10]) {
      progress(`memory: ${name}, ${millions}M rows`);
      const contestant = await Contestant.open(PQLANE, 1, setting);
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
  const contestant = await Contestant.open(PQLANE, 4, setting);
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
