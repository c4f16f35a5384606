// node run.js SCENARIO URL: prints, as JSON, what the scenario observed and which driver it ran on.
import { createRequire } from 'node:module';

const [name, url] = process.argv.slice(2);
const { default: scenario } = await import(`./scenarios/${name}.js`);
const observed = await scenario(url);

const loaded = Object.keys(createRequire(import.meta.url).cache);
const drivers = {
  pg: loaded.some((file) => /[\\/]pg-protocol[\\/]/.test(file)),
  pqlane: loaded.some((file) => file.endsWith('.node') && file.includes('pqlane')),
};
console.log(JSON.stringify({ observed, drivers }));
