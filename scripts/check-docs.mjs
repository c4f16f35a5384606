// npm run check:docs: type-checks every `ts` example in the docs against the built declarations.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { main, root, run } from './lib/process.mjs';
import { build } from './lib/setup.mjs';

/** What an example may use without importing or declaring it. */
const AMBIENT = `
declare const db: import('pqlane').Pool;
declare const conn: import('pqlane').Connection;
declare const tx: import('pqlane').Transaction;
declare const connect: typeof import('pqlane').connect;
declare const createPool: typeof import('pqlane').createPool;
declare const sql: typeof import('pqlane').sql;
declare const statement: typeof import('pqlane').statement;
declare const t: typeof import('pqlane').t;
`;

const compilerOptions = {
  target: 'es2023',
  module: 'nodenext',
  strict: true,
  noEmit: true,
  types: ['node'],
};

await main(() => {
  build();
  // Inside the checkout, so that `pqlane` resolves through the package's own exports.
  const directory = join(root, '.cache/examples');
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory, { recursive: true });
  writeFileSync(join(directory, 'ambient.d.ts'), AMBIENT);
  writeFileSync(join(directory, 'tsconfig.json'), JSON.stringify({ compilerOptions }));

  const pages = readdirSync(join(root, 'docs'), { recursive: true }).filter((name) =>
    name.endsWith('.md'),
  );
  let count = 0;
  for (const page of ['README.md', ...pages.map((name) => `docs/${name}`)]) {
    const text = readFileSync(join(root, page), 'utf8');
    for (const { 1: code, index } of text.matchAll(/^```ts\n(.*?)^```$/gms)) {
      // Padded, so that an error's line number is the page's.
      const padding = '\n'.repeat(text.slice(0, index).split('\n').length);
      const name = `${basename(page, '.md')}-${++count}.mts`;
      writeFileSync(join(directory, name), `${padding}${code}export {};\n`);
    }
  }
  run('tsc', ['--project', directory]);
  console.log(`Type-checked ${count} examples.`);
});
