// npm run check: the formatters, the linter and the type checker. With --write, it fixes what it can.
import { main, run } from './lib/process.mjs';
import { ensurePackages } from './lib/setup.mjs';

await main(() => {
  ensurePackages();
  const write = process.argv.includes('--write');
  const listing = ['ls-files', '--cached', '--others', '--exclude-standard', '*.cc', '*.h', '*.c'];
  const sources = run('git', listing, { stdio: 'pipe' }).split('\n');
  run('clang-format', [...(write ? ['-i'] : ['--dry-run', '--Werror']), ...sources]);
  run('biome', ['check', '--error-on-warnings', ...(write ? ['--write'] : [])]);
  run('tsc', ['--noEmit']);
});
