// npm run pack:stand-in: packs pqlane-pg, which stands in for pg. An argument names the directory
// for the tarball, whose path is printed.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { main, root, run } from './lib/process.mjs';
import { writeStandInPackage } from './lib/stand-in.mjs';

await main(() => {
  const destination = resolve(process.argv[2] ?? root);
  const cwd = mkdtempSync(join(tmpdir(), 'pqlane-pg-'));
  try {
    writeStandInPackage(cwd);
    const args = ['pack', '--loglevel=warn', '--pack-destination', destination];
    console.log(join(destination, run('npm', args, { cwd, stdio: 'pipe' })));
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
});
