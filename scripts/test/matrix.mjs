// npm run test:matrix: runs the suite with other servers and other builds of libpq.
//   npm run test:matrix -- server14 libpq18   only these
//   npm run test:matrix -- --short            the tests that reach libpq 17's functions, on libpq 18
// Any other argument goes to vitest.
import { embeddedBin, embeddedLibpqEnv } from '../lib/embedded.mjs';
import { prebuild } from '../lib/prebuild.mjs';
import { main, run, ScriptError } from '../lib/process.mjs';
import { build } from '../lib/setup.mjs';

/** Each pass gives its environment, and the major version of libpq that must then be loaded. */
const PASSES = {
  server14: () => ({ env: { PG_BINDIR: embeddedBin(14), ...embeddedLibpqEnv(14) }, libpq: 14 }),
  server16: () => ({ env: { PG_BINDIR: embeddedBin(16) } }),
  server17: () => ({ env: { PG_BINDIR: embeddedBin(17) } }),
  server18: () => ({ env: { PG_BINDIR: embeddedBin(18) } }),
  libpq18: () => ({ env: { PG_BINDIR: embeddedBin(18), ...embeddedLibpqEnv(18) }, libpq: 18 }),
  prebuild() {
    prebuild();
    return { env: { PREBUILDS_ONLY: '1' } };
  },
};

/** Pipeline syncs, closing statements, chunked rows and cancel requests. */
const SHORT = ['session/pipeline', 'session/statements', 'features/rows', 'client/pool/pipelining'];

function passes(name, args) {
  const { env, libpq } = PASSES[name]();
  const probe = ['-p', 'require("./dist/addon/loader").loadAddon().libpqVersion / 10000 | 0'];
  const loaded = Number(run(process.execPath, probe, { env, stdio: 'pipe' }));
  if (libpq && loaded !== libpq) throw new ScriptError(`${name} loaded libpq ${loaded}.`);
  console.log(`\n${name}, with libpq ${loaded}`);
  try {
    run(process.execPath, ['scripts/test.mjs', ...args], { env: { ...env, DATABASE_URL: '' } });
    return true;
  } catch {
    return false;
  }
}

await main(() => {
  const args = process.argv.slice(2);
  const short = args.includes('--short');
  const named = args.filter((arg) => Object.hasOwn(PASSES, arg));
  const rest = args.filter((arg) => arg !== '--short' && !named.includes(arg));
  const names = named.length > 0 ? named : short ? ['libpq18'] : Object.keys(PASSES);
  build();
  const failed = names.filter((name) => !passes(name, [...(short ? SHORT : []), ...rest]));
  if (failed.length > 0) throw new ScriptError(`Failed: ${failed.join(', ')}`);
  console.log(`Passed: ${names.join(', ')}`);
});
