// npm run test:package: packs the tarball and tries it as users install it. With --long it also
// compiles from the tarball and from git, and runs on each major version of Node.
import { join } from 'node:path';
import { prebuild } from './lib/prebuild.mjs';
import { main, root, run, ScriptError } from './lib/process.mjs';
import { ensurePackages, ensureSystem, requirements } from './lib/setup.mjs';

await main(() => {
  if (process.platform !== 'linux') throw new ScriptError('The package tests need Linux.');
  ensureSystem(requirements.server, requirements.openssl);
  prebuild();
  ensurePackages(join(root, 'test/package'));
  const args = process.argv.slice(2);
  const env = { PQLANE_LONG: args.includes('--long') ? '1' : '' };
  const rest = args.filter((arg) => arg !== '--long');
  run('vitest', ['run', '--config=test/package/vitest.config.mjs', ...rest], { env });
});
