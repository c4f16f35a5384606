// npm run test:package: packs the tarball and tries it as users install it.
//   --long          also compiles from the tarball and from git, and runs on each major Node
//   --tarball=FILE  tries this tarball instead
// Arguments after a further `--` go to vitest.
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { prebuild } from '../lib/prebuild.mjs';
import { main, root, run, ScriptError } from '../lib/process.mjs';
import { ensurePackages, ensureSystem, requirements } from '../lib/setup.mjs';

const options = { long: { type: 'boolean' }, tarball: { type: 'string' } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });

await main(() => {
  if (process.platform !== 'linux') throw new ScriptError('The package tests need Linux.');
  ensureSystem(requirements.server, requirements.openssl);
  ensurePackages();
  ensurePackages(join(root, 'test/package'));
  if (!values.tarball) prebuild();
  const env = {
    PACKAGE_LONG: values.long ? '1' : '',
    PACKAGE_TARBALL: values.tarball ? resolve(values.tarball) : '',
  };
  run('vitest', ['run', '--config=test/package/vitest.config.mjs', ...positionals], { env });
});
