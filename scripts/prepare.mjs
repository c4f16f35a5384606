// Run by npm after `npm install` in a checkout, and before packing one. It installs nothing.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { main, root } from './lib/process.mjs';
import { buildAddon, buildLibrary, requirements } from './lib/setup.mjs';

await main(() => {
  const later = (what) =>
    console.error(`pqlane: ${what}. \`npm run build\` installs and builds all.`);
  if (!existsSync(join(root, 'node_modules/typescript'))) return later('TypeScript is missing');
  buildLibrary();
  if (['pack', 'publish'].includes(process.env.npm_command)) return;
  if (requirements.compiler.isMet() && requirements.libpq.isMet()) buildAddon();
  else later("a C++ compiler or libpq's headers are missing");
});
