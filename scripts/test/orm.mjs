// npm run test:orm: runs query builders and ORMs on pqlane/pg, and compares packages that import pg
// on pg and under pqlane/register. With --short, it installs and compares only a few of those.
// Any other argument goes to node --test.
import { join } from 'node:path';
import { withDatabase } from '../lib/cluster.mjs';
import { main, root, run } from '../lib/process.mjs';
import { build, ensurePackages, ensureSystem, requirements } from '../lib/setup.mjs';

const short = process.argv.includes('--short');
const args = process.argv.slice(2).filter((arg) => arg !== '--short');

await main(async () => {
  const cwd = join(root, 'test/orm');
  ensureSystem(requirements.server);
  build();
  ensurePackages(cwd);
  ensurePackages(join(cwd, 'packages'), { dev: !short });
  run('tsc', ['--project', cwd]);
  await withDatabase((DATABASE_URL) =>
    run(process.execPath, ['--test', '--test-reporter=spec', ...args], {
      cwd,
      env: { DATABASE_URL, ORM_SHORT: short ? '1' : '' },
    }),
  );
});
