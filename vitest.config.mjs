import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const dist = fileURLToPath(new URL('dist', import.meta.url));

export default defineConfig({
  // The tests load what is published, the way Node does.
  resolve: { alias: [{ find: /^pqlane(\/\w+)?$/, replacement: `${dist}$1/index.js` }] },
  oxc: { target: 'node20' },
  test: {
    include: ['test/**/*.test.ts'],
    // These are packages of their own, with their own commands.
    exclude: ['**/node_modules/**', 'test/orm/**', 'test/package/**'],
    server: { deps: { external: [/\/dist\//, /\/scripts\//] } },
    globalSetup: 'test/support/server.mjs',
    testTimeout: 30_000,
    hookTimeout: 60_000,
    // Most tests wait for the server rather than compute.
    maxWorkers: 3,
  },
});
