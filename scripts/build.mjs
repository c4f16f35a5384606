// npm run build: installs what is missing, and compiles the addon and the TypeScript.
import { main } from './lib/process.mjs';
import { build } from './lib/setup.mjs';

await main(build);
