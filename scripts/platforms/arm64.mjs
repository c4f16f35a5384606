// Linux arm64: cross-compiled, and run under qemu.
import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { installation } from '../lib/embedded.mjs';
import { root } from '../lib/process.mjs';
import { buildAddon, ensureSystem, hasProgram } from '../lib/setup.mjs';
import { nodeFor } from './packages.mjs';

const COMPILER = 'aarch64-linux-gnu-g++';
const directory = join(root, '.cache/platforms/arm64');

/** Compiles the addon against libpq 18. */
export function compile() {
  ensureSystem({ isMet: () => hasProgram(COMPILER), apt: 'g++-aarch64-linux-gnu' });
  buildAddon(directory, {
    npm_config_arch: 'arm64',
    GYP_DEFINES: `libpq_libraries="${join(installation(18, 'linux-arm64'), 'lib')}"`,
    CXX: COMPILER,
  });
}

/** How to run vitest so that every test, and every Node process that one starts, is emulated. */
export function prepare() {
  ensureSystem({ isMet: () => hasProgram('qemu-aarch64'), apt: 'qemu-user' });
  const launcher = join(directory, 'node');
  const preload = join(directory, 'launcher.cjs');
  // The kernel cannot start an arm64 program, so Node must start its children through qemu too.
  writeFileSync(preload, `process.execPath = ${JSON.stringify(launcher)};\n`);
  const node = nodeFor('linux-arm64', 'node');
  chmodSync(node, 0o755);
  // Emulating pointer authentication, which the default processor has, is very slow.
  const command = `qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu '${node}' -r '${preload}'`;
  writeFileSync(launcher, `#!/bin/sh\nexec ${command} "$@"\n`, { mode: 0o755 });
  return {
    command: [process.execPath],
    // This libpq uses OpenSSL 1.1, whose calls must not reach the OpenSSL 3 that Node exports.
    env: {
      NODE_COMPILE_CACHE: join(directory, 'code'),
      PQLANE_NODE: launcher,
      PQLANE_PREBUILD: directory,
      PQLANE_DEEPBIND: '1',
    },
  };
}
