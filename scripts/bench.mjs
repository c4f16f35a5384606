// npm run bench: compares pqlane with its peers. docs/benchmarks.md gives the method.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { bulkWorkloads } from './bench/bulk.mjs';
import { chart } from './bench/chart.mjs';
import { BULK_SCHEMA, fillTables } from './bench/data.mjs';
import { printSummary, progress } from './bench/report.mjs';
import { runBulk, runMemory, runQueries, runQueue, runStartUp, runWeb } from './bench/runner.mjs';
import { workloads } from './bench/workloads.mjs';
import { serveTls, TLS_SETTINGS } from './lib/certificates.mjs';
import { withDatabase } from './lib/cluster.mjs';
import { embeddedLibpqEnv } from './lib/embedded.mjs';
import { localHeaders } from './lib/headers.mjs';
import { prebuild } from './lib/prebuild.mjs';
import { main, root, run, ScriptError, tryRun } from './lib/process.mjs';
import { build, ensurePackages, ensureSystem, requirements } from './lib/setup.mjs';

const runnerFor = (table, runner) => Object.keys(table).map((name) => [name, runner]);
const runners = new Map([
  ...runnerFor(workloads, runQueries),
  ['start-up', runStartUp],
  ['http', runWeb],
  ...runnerFor(bulkWorkloads, runBulk),
  ['memory', runMemory],
  ['queue', runQueue],
]);

/** What is run when no workload is named, and what a chart shows. */
const BASIC = ['serial', 'point', 'page', 'scan'];

const GROUPS = {
  main: [
    ...Object.keys(workloads).filter((name) => !workloads[name].needsOrms),
    'start-up',
    'http',
  ],
  all: [...runners.keys()].filter((name) => name !== 'memory' && name !== 'queue'),
};

const USAGE = `Usage: npm run bench -- [workload…] [options]

Workloads: ${[...runners.keys()].join(', ')}
Without any: ${BASIC.join(', ')}.
"all" stands for those that have peers, and "main" leaves out the ORMs and the bulk data too.

  --rounds N     rounds for each driver (5)
  --seconds S    length of a round (1)
  --warm-up S    how long each driver runs before its first round (2)
  --libpq N      also run pqlane with libpq 14 or 18 (Linux)
  --prebuilt     also run pqlane with a prebuilt binary, as npm installs it
  --baseline DIR also run the pqlane of another built checkout
  --only REGEXP  only the drivers whose names match
  --chart FILE   also draw ${BASIC.join(', ')} as an SVG
  --bun PATH     add Bun's client, given the path of bun
  --tls          connect over TLS
  --pin          pin the clients to core 0 and the server to core 1 (Linux)
  --delay        go through a proxy that adds 1 ms to each round trip

DATABASE_URL selects a server, on which a scratch database is made and dropped.
The last three options need the throwaway cluster instead.`;

function readArguments() {
  const [flag, text] = [{ type: 'boolean' }, { type: 'string' }];
  const options = { rounds: text, seconds: text, only: text, chart: text, bun: text };
  const more = { 'warm-up': text, libpq: text, baseline: text };
  const flags = { prebuilt: flag, tls: flag, pin: flag, delay: flag, help: flag };
  try {
    const { values, positionals } = parseArgs({
      options: { ...options, ...more, ...flags },
      allowPositionals: true,
    });
    const asked = positionals.flatMap((name) =>
      Object.hasOwn(GROUPS, name) ? GROUPS[name] : [name],
    );
    const unknown = asked.find((name) => !runners.has(name));
    if (unknown) throw new Error(`There is no workload "${unknown}".`);
    const [rounds, seconds, warmUp] = [
      values.rounds ?? 5,
      values.seconds ?? 1,
      values['warm-up'] ?? 2,
    ].map(Number);
    if (!(rounds >= 1 && seconds > 0 && warmUp > 0))
      throw new Error('--rounds, --seconds and --warm-up must be positive.');
    if (process.env.DATABASE_URL && (values.tls || values.pin || values.delay)) {
      throw new Error('--tls, --pin and --delay do not go with DATABASE_URL.');
    }
    const names = asked.length > 0 ? asked : BASIC;
    return { ...values, rounds, seconds, warmUp, names, only: new RegExp(values.only ?? '') };
  } catch (error) {
    throw new ScriptError(`${error.message}\n\n${USAGE}`);
  }
}

/** pg-native's binding has no prebuilt binary, and fits only the Node that it was compiled for. */
function buildPgNative() {
  const directory = join(root, 'node_modules/libpq');
  if (tryRun(process.execPath, [directory]) !== undefined) return;
  progress("Compiling pg-native's binding");
  run('node-gyp', ['rebuild', '--jobs=max'], {
    cwd: directory,
    env: localHeaders(),
    stdio: 'pipe',
  });
}

/** How the contestants reach the scratch database, under the options that change that. */
async function route(url, cluster, options) {
  const target = new URL(url);
  if (cluster) target.searchParams.set('sslmode', options.tls ? 'require' : 'disable');
  // pg verifies the certificate even under `require`.
  if (options.tls) process.env.NODE_EXTRA_CA_CERTS = join(cluster.directory, 'ca.crt');
  if (options.delay) {
    const proxy = fork(join(root, 'scripts/bench/delay-proxy.mjs'), [target.port]);
    [target.port] = await once(proxy, 'message');
    proxy.unref();
    proxy.channel.unref();
  }
  if (!options.pin) return { url: target.href };
  const postmaster = readFileSync(join(cluster.data, 'postmaster.pid'), 'utf8').split('\n')[0];
  run('taskset', ['-pc', '1', postmaster], { stdio: 'pipe' });
  return { url: target.href, prefix: ['taskset', '-c', '0'] };
}

/** The other forms in which pqlane takes part. */
function editionsFor({ libpq, prebuilt, baseline }) {
  return [
    ...(libpq ? [{ label: `libpq ${libpq}`, env: embeddedLibpqEnv(libpq) }] : []),
    ...(prebuilt ? [{ label: 'prebuilt', env: { PREBUILDS_ONLY: '1' } }] : []),
    ...(baseline ? [{ label: 'baseline', build: resolve(baseline) }] : []),
  ];
}

async function measure(admin, url, cluster, options) {
  const { names, only, bun } = options;
  progress('Filling the tables');
  await fillTables(admin);
  if (names.some((name) => name in bulkWorkloads || name === 'memory'))
    await admin.script(BULK_SCHEMA);
  await admin.script('vacuum');
  const { settings, libpqVersion } = admin.info;
  const libpq = `${Math.floor(libpqVersion / 10_000)}.${libpqVersion % 10_000}`;
  console.log(
    `Node ${process.versions.node}, libpq ${libpq}, PostgreSQL ${settings.server_version}`,
  );
  console.log(`${cpus().length} cores, ${cpus()[0]?.model}. Medians of ${options.rounds} rounds.`);
  console.log('A lead is against the best pure-JavaScript peer in that column; above 1 is a win.');

  const directory = mkdtempSync(join(tmpdir(), 'pqlane-bench-'));
  process.once('exit', () => rmSync(directory, { recursive: true, force: true }));
  const takesPart = (name) => only.test(name) && (name !== 'Bun' || bun !== undefined);
  const setting = {
    ...options,
    ...(await route(url, cluster, options)),
    admin,
    directory,
    takesPart,
    editions: editionsFor(options),
  };
  const results = {};
  for (const name of names) {
    const result = await runners.get(name)(name, setting);
    if (result) results[name] = result;
  }
  if (Object.keys(results).length > 1) printSummary(results, setting.editions);
  if (options.chart)
    writeFileSync(
      options.chart,
      chart(Object.entries(results).filter(([name]) => BASIC.includes(name))),
    );
}

await main(async () => {
  const options = readArguments();
  if (options.help) return console.log(USAGE);
  const { compiler, libpq, server, openssl } = requirements;
  ensureSystem(compiler, libpq, server, openssl);
  build();
  if (options.prebuilt) prebuild();
  buildPgNative();
  if (options.names.some((name) => workloads[name]?.needsOrms))
    ensurePackages(join(root, 'test/orm'));
  const { connect } = await import('pqlane');

  const settings = { shared_buffers: '1GB', synchronous_commit: 'off', max_wal_size: '8GB' };
  const tls = options.tls ? { prepare: serveTls, settings: { ...settings, ...TLS_SETTINGS } } : {};
  await withDatabase(
    async (serverUrl, cluster) => {
      const name = `pqlane_bench_${process.pid}`;
      const url = Object.assign(new URL(serverUrl), { pathname: name }).href;
      const owner = await connect(serverUrl);
      await owner.query(`create database ${name} template template0 encoding 'UTF8'`);
      try {
        await measure(await connect(url), url, cluster, options);
      } finally {
        await owner.query(`drop database ${name} with (force)`);
        await owner.close();
      }
    },
    { settings, ...tls },
  );
});
