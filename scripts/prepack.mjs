// Run by npm before packing, so that a tarball never lacks a prebuild or holds a stale one.
import { prebuild } from './lib/prebuild.mjs';
import { main } from './lib/process.mjs';

// Other package managers run this for a git dependency too, which is compiled on install instead.
if (['pack', 'publish'].includes(process.env.npm_command)) await main(prebuild);
