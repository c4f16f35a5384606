// npm run prebuildify: puts a self-contained addon for this platform into prebuilds/.
import { relative } from 'node:path';
import { prebuild } from './lib/prebuild.mjs';
import { main, root } from './lib/process.mjs';

await main(() => console.log(relative(root, prebuild())));
