// Other platforms' builds of Node and of the test runner's native packages.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { download } from '../lib/download.mjs';
import { root } from '../lib/process.mjs';

const NODE_VERSION = '22.24.0';

/** The path of Node's executable for a platform. */
export const nodeFor = (platform, file) =>
  join(download(`node-${platform}`, NODE_VERSION), 'bin', file);

/** The directory of an optional package that npm left out here, at its locked version. */
export function lockedPackage(name) {
  const { packages } = JSON.parse(readFileSync(join(root, 'package-lock.json'), 'utf8'));
  return download(name, packages[`node_modules/${name}`].version);
}
