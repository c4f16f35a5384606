// npm run test:orm: runs query builders and ORMs on pqlane/pg. They are a package of their own.
import { join } from 'node:path';
import { withDatabase } from './lib/cluster.mjs';
import { main, root, run } from './lib/process.mjs';
import { build, ensurePackages, ensureSystem, requirements } from './lib/setup.mjs';

await main(async () => {
  const cwd = join(root, 'test/orm');
  ensureSystem(requirements.server);
  build();
  ensurePackages(cwd);
  run('tsc', ['--project', cwd]);
  await withDatabase((DATABASE_URL) =>
    run(process.execPath, ['--test', '--test-reporter=spec', ...process.argv.slice(2)], {
      cwd,
      env: { DATABASE_URL },
    }),
  );
});
