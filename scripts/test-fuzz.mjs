// npm run test:fuzz: libFuzzer on the addon's value decoders, for --seconds (default 60).
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { KINDS, seeds } from '../test/fuzz/seeds.mjs';
import { main, root, run, ScriptError, tryRun } from './lib/process.mjs';
import { ensureSystem, requirements, unlessCurrent } from './lib/setup.mjs';

const SOURCES = [
  'test/fuzz/decode.cc',
  'native/pack/decode.cc',
  'native/pack/json.cc',
  'native/pack/numbers.cc',
  'native/pack/parse.cc',
  'native/pack/packet.cc',
];
const FLAGS = `-std=c++17 -O1 -g -Inative -D_GLIBCXX_ASSERTIONS -Wno-deprecated-declarations
  -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all`.split(/\s+/);
const directory = join(root, '.cache/fuzz');
const fuzzer = join(directory, 'decode');
const corpus = join(directory, 'corpus');

const clang = {
  isMet() {
    const runtimes = tryRun('clang++', ['-print-runtime-dir']) ?? '';
    return existsSync(runtimes) && readdirSync(runtimes).some((name) => name.includes('fuzzer'));
  },
  apt: 'clang libclang-rt-dev',
  dnf: 'clang compiler-rt',
  brew: 'llvm',
};

function compile() {
  const headers = readdirSync(join(root, 'native'), { recursive: true }).filter((name) =>
    name.endsWith('.h'),
  );
  const inputs = [...SOURCES, ...headers.map((name) => `native/${name}`)];
  unlessCurrent(
    join(directory, '.built'),
    inputs.map((path) => join(root, path)),
    () => {
      console.log('Compiling the fuzzer');
      run('clang++', [...FLAGS, ...SOURCES, '-o', fuzzer]);
    },
  );
}

await main(() => {
  const { seconds } = parseArgs({ options: { seconds: { type: 'string', default: '60' } } }).values;
  if (!/^[1-9]\d*$/.test(seconds)) throw new ScriptError('--seconds takes a whole number above 0');
  ensureSystem(requirements.compiler, clang);
  mkdirSync(corpus, { recursive: true });
  compile();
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
  const missed = KINDS.filter((_, index) => !valid.has(index + 1));
  if (missed.length > 0)
    throw new ScriptError(`No valid input reached ${missed.join(', ')}: add a seed.`);
  console.log(
    `No finding. Each of the ${KINDS.length} kinds decoded ${Math.min(...valid.values())} inputs or more.`,
  );
});
