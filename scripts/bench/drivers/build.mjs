import { createRequire } from 'node:module';
import { join } from 'node:path';
import { root } from '../../lib/process.mjs';

/** The `require` that finds pqlane's entry points in a built checkout, by default this one. */
export const requireFrom = (build = root) => createRequire(join(build, 'package.json'));
