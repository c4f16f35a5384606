// Runs the TypeScript compiler for tests of declarations.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { root } from './process.mjs';

/** What tsc prints for these arguments, and its exit status. */
export function typecheck(...args) {
  const command = [join(root, 'node_modules/typescript/bin/tsc'), ...args];
  const options = { cwd: root, encoding: 'utf8' };
  const { stdout, stderr, status } = spawnSync(process.execPath, command, options);
  return { output: stdout + stderr, status };
}
