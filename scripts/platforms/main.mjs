// npm run test:platforms: builds for Windows x64 and Linux arm64, and runs the suite on each under
// emulation, against a server on this machine.
//   npm run test:platforms -- windows     only this one, or arm64
//   npm run test:platforms -- --short     a part that reaches everything a platform does differently
//   npm run test:platforms -- --compile   only builds
// Any other argument goes to vitest.
import { spawn } from 'node:child_process';
import { openSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { main, root, ScriptError } from '../lib/process.mjs';
import { buildLibrary, ensurePackages, ensureSystem, requirements } from '../lib/setup.mjs';
import * as arm64 from './arm64.mjs';
import { serveGuests } from './host.mjs';
import { follow } from './mailbox.mjs';
import * as windows from './windows.mjs';

const PLATFORMS = { windows, arm64 };

const SHORT = [
  'test/addon/',
  'test/client/diagnostics',
  'test/features/copy/copy.test',
  'test/session/connect/connect.test',
  'test/session/pipeline/cancel',
  'test/sync/connect',
  'test/types/round-trip',
];

/** Runs a program and shows its output, by way of a file: under Wine, Node cannot write to a pipe. */
async function succeeds([command, ...args], env, log) {
  const output = openSync(log, 'w');
  const read = follow(log);
  const child = spawn(command, args, { cwd: root, env, stdio: ['ignore', output, output] });
  process.once('exit', () => child.kill());
  do {
    await sleep(200);
    process.stdout.write(read());
  } while (child.exitCode === null && child.signalCode === null);
  return child.exitCode === 0;
}

function passes(name, args) {
  const { command, env, hostPath } = PLATFORMS[name].prepare();
  // The tests must reach only the servers that they name.
  const own = Object.entries(process.env).filter(([key]) => !/^(PG[A-Z]|DATABASE_URL)/.test(key));
  const vitest = [
    'node_modules/vitest/vitest.mjs',
    'run',
    '-c',
    'scripts/platforms/vitest.config.mjs',
  ];
  console.log(`\n${name}`);
  return succeeds(
    [...command, ...vitest, ...args],
    {
      ...Object.fromEntries(own),
      ...env,
      PQLANE_EMULATED: name,
      PQLANE_MAILBOX: serveGuests(hostPath),
      CHILD_TIMEOUT_MS: '100000',
    },
    join(root, '.cache/platforms', name, 'log'),
  );
}

await main(async () => {
  if (`${process.platform}-${process.arch}` !== 'linux-x64')
    throw new ScriptError('This needs Linux on x64.');
  const args = process.argv.slice(2);
  const named = args.filter((arg) => Object.hasOwn(PLATFORMS, arg));
  const names = named.length > 0 ? named : Object.keys(PLATFORMS);
  const rest = args.flatMap((arg) => (arg === '--short' ? SHORT : named.includes(arg) ? [] : arg));

  const { compiler, libpq, server, pgbouncer, openssl } = requirements;
  ensureSystem(compiler, libpq);
  ensurePackages();
  for (const name of names) PLATFORMS[name].compile();
  if (args.includes('--compile')) return;
  ensureSystem(server, pgbouncer, openssl);
  buildLibrary();

  // Exiting, unlike dying of the signal, runs the clean-up.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));
  const failed = [];
  for (const name of names) if (!(await passes(name, rest))) failed.push(name);
  console.log(failed.length > 0 ? `Failed: ${failed.join(', ')}` : `Passed: ${names.join(', ')}`);
  // A test that failed may have left its server running.
  process.exit(failed.length > 0 ? 1 : 0);
});
