// npm start: installs what is missing, builds, and runs the demo on a throwaway cluster.
import { withDatabase } from './lib/cluster.mjs';
import { main } from './lib/process.mjs';
import { build, ensureSystem, requirements } from './lib/setup.mjs';

await main(async () => {
  const { compiler, libpq, server } = requirements;
  ensureSystem(compiler, libpq, ...(process.env.DATABASE_URL ? [] : [server]));
  build();
  const { demo } = await import('./demo.mjs');
  await withDatabase(demo);
});
