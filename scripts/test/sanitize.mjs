// npm run test:sanitize: the tests, with the addon under AddressSanitizer and UBSan. With --short,
// only those that exercise the addon most. Other arguments select test files.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { main, root, run, ScriptError } from '../lib/process.mjs';
import { build, buildAddon, ensureSystem, requirements } from '../lib/setup.mjs';

const SHORT = [
  'test/safety/protocol',
  'test/safety/surface',
  'test/safety/threads',
  'test/replication/protocol',
];
// The vptr check opens a pipe, so it misfires in the test that uses up all descriptors.
const SANITIZE =
  '-fsanitize=address,undefined,float-cast-overflow -fno-sanitize=vptr -fno-sanitize-recover=all -fno-lto';
const directory = join(root, '.cache/sanitize');
const launcher = join(directory, 'node');
const reports = join(directory, 'reports');

/** What makes a Node process load the instrumented addon, and abort at the first finding. */
function environment() {
  return {
    PQLANE_PREBUILD: directory,
    SANITIZED_NODE: launcher,
    CHILD_TIMEOUT_MS: '100000',
    // Node itself is not instrumented, so the runtime has to be there before its first malloc.
    LD_PRELOAD: run('g++', ['-print-file-name=libasan.so'], { stdio: 'pipe' }),
    // Node frees little when it exits, so leaks are left to test:soak.
    ASAN_OPTIONS: `detect_leaks=0:abort_on_error=1:quarantine_size_mb=32:log_path=${reports}/asan`,
    UBSAN_OPTIONS: `print_stacktrace=1:abort_on_error=1:log_path=${reports}/ubsan`,
  };
}

/** Throws unless a process with this environment runs instrumented code. */
function checkLoaded(env) {
  const probe = `require('pqlane'); process.report.getReport().sharedObjects.join('\\n')`;
  const loaded = run(launcher, ['-p', probe], { env: { ...env, LD_PRELOAD: '' }, stdio: 'pipe' });
  if (!loaded.includes(directory) || !loaded.includes('libubsan')) {
    throw new ScriptError(`The instrumented addon was not loaded:\n${loaded}`);
  }
}

await main(async () => {
  if (process.platform !== 'linux') throw new ScriptError('This needs Linux and GCC.');
  const { values, positionals } = parseArgs({
    options: { short: { type: 'boolean' } },
    allowPositionals: true,
  });
  const { compiler, libpq, server, pgbouncer, openssl } = requirements;
  ensureSystem(compiler, libpq, server, pgbouncer, openssl);
  build();
  buildAddon(directory, {
    CXX: 'g++',
    CXXFLAGS: `${SANITIZE} -O0 -g1 -D_GLIBCXX_ASSERTIONS`,
    LDFLAGS: SANITIZE,
  });
  rmSync(reports, { recursive: true, force: true });
  mkdirSync(reports);
  const env = environment();
  const launch = `#!/bin/sh\nLD_PRELOAD='${env.LD_PRELOAD}' exec '${process.execPath}' "$@"\n`;
  writeFileSync(launcher, launch, { mode: 0o755 });
  checkLoaded(env);

  // Given this way, the environment reaches the tests but not the server that they share.
  const { startVitest } = await import('vitest/node');
  const filters = [...(values.short ? SHORT : []), ...positionals];
  const vitest = await startVitest('test', filters, {
    root,
    watch: false,
    env,
    setupFiles: ['test/safety/sanitize-setup.mjs'],
    testTimeout: 120_000,
    // It loads libpq 18 with RTLD_DEEPBIND, which AddressSanitizer refuses.
    cliExclude: ['test/session/connect/oauth.test.ts'],
  });
  await vitest.close();

  // A finding in a child process need not fail the test that started it.
  const findings = readdirSync(reports).map((name) => readFileSync(join(reports, name), 'utf8'));
  if (findings.length > 0) throw new ScriptError(findings.join('\n'));
  if (!process.exitCode) console.log('The sanitizers found nothing.');
});
