// npm test: installs what is missing, builds, and runs vitest. Arguments are passed on to it.
import { main, run } from './lib/process.mjs';
import { build, ensureSystem, requirements } from './lib/setup.mjs';

await main(() => {
  const { compiler, libpq, server, pgbouncer, openssl } = requirements;
  ensureSystem(compiler, libpq, server, pgbouncer, openssl);
  build();
  run('vitest', ['run', ...process.argv.slice(2)]);
});
