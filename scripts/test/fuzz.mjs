// npm run test:fuzz: libFuzzer on the addon's parsers, each for --seconds (default 60). To run one,
// name it: decode for values, or replication for a stream's messages.
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { MESSAGES, streams } from '../../test/fuzz/replication-seeds.mjs';
import { KINDS, seeds } from '../../test/fuzz/seeds.mjs';
import { main, root, run, ScriptError, tryRun } from '../lib/process.mjs';
import { ensureSystem, requirements, unlessCurrent } from '../lib/setup.mjs';

const PACK = readdirSync(join(root, 'native/pack'))
  .filter((name) => name.endsWith('.cc') && name !== 'pack.cc')
  .map((name) => `native/pack/${name}`);

/** Each is test/fuzz/NAME.cc, which at exit counts its valid inputs under the numbers in `wanted`. */
const TARGETS = {
  decode: {
    sources: PACK,
    seeds,
    wanted: KINDS.map((kind, index) => [index + 1, kind]),
  },
  replication: {
    sources: [...PACK, 'native/replication/messages.cc'],
    seeds: streams,
    wanted: [...MESSAGES].map((letter) => [letter.charCodeAt(0), letter]),
  },
};
const FLAGS = `-std=c++17 -O1 -g -Inative -D_GLIBCXX_ASSERTIONS -Wno-deprecated-declarations
  -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all`.split(/\s+/);
const directory = join(root, '.cache/fuzz');

const clang = {
  isMet() {
    const runtimes = tryRun('clang++', ['-print-runtime-dir']) ?? '';
    return existsSync(runtimes) && readdirSync(runtimes).some((name) => name.includes('fuzzer'));
  },
  apt: 'clang libclang-rt-dev',
  dnf: 'clang compiler-rt',
  brew: 'llvm',
};

function compile(fuzzer, sources) {
  const headers = readdirSync(join(root, 'native'), { recursive: true }).filter((name) =>
    name.endsWith('.h'),
  );
  const inputs = [...sources, ...headers.map((name) => `native/${name}`)];
  unlessCurrent(
    `${fuzzer}.built`,
    inputs.map((path) => join(root, path)),
    () => {
      console.log('Compiling the fuzzer');
      run('clang++', [...FLAGS, ...sources, '-o', fuzzer]);
    },
  );
}

function fuzz(name, seconds) {
  const { sources, seeds, wanted } = TARGETS[name];
  const fuzzer = join(directory, name);
  const corpus = `${fuzzer}-corpus`;
  mkdirSync(corpus, { recursive: true });
  compile(fuzzer, [`test/fuzz/${name}.cc`, ...sources]);
  for (const [index, seed] of seeds.entries()) writeFileSync(join(corpus, `seed-${index}`), seed);

  const limits = [
    `-max_total_time=${seconds}`,
    '-max_len=8192',
    '-timeout=30',
    '-rss_limit_mb=4096',
  ];
  const reporting = ['-verbosity=0', '-print_final_stats=1', `-artifact_prefix=${directory}/`];
  const tally = run(fuzzer, [...limits, ...reporting, corpus], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });

  const valid = new Map(tally.split('\n').map((line) => line.split(' ').map(Number)));
  const missed = wanted.filter(([number]) => !valid.has(number)).map(([, label]) => label);
  if (missed.length > 0)
    throw new ScriptError(`No valid input reached ${missed.join(', ')}: add a seed.`);
  console.log(
    `${name}: no finding. Each of the ${wanted.length} kinds decoded ${Math.min(...valid.values())} inputs or more.`,
  );
}

await main(() => {
  const { values, positionals } = parseArgs({
    options: { seconds: { type: 'string', default: '60' } },
    allowPositionals: true,
  });
  const names = positionals.length > 0 ? positionals : Object.keys(TARGETS);
  if (!/^[1-9]\d*$/.test(values.seconds))
    throw new ScriptError('--seconds takes a whole number above 0');
  if (!names.every((name) => Object.hasOwn(TARGETS, name))) {
    throw new ScriptError(`The fuzzers are ${Object.keys(TARGETS).join(' and ')}.`);
  }
  ensureSystem(requirements.compiler, clang);
  for (const name of names) fuzz(name, values.seconds);
});
