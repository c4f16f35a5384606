import { defineConfig } from 'vitest/config';

export default defineConfig({
  oxc: { target: 'node20' },
  test: {
    include: ['test/package/*.test.ts'],
    server: { deps: { external: [/\/scripts\//] } },
    globalSetup: 'test/package/setup.mjs',
    testTimeout: 600_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
  },
});
