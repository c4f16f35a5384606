import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { download } from '../../scripts/lib/download.mjs';
import { root } from '../../scripts/lib/process.mjs';
import { app, emptyProject, long, nodes, output, tarball, tool } from './support';

const manifest = JSON.parse(readFileSync(join(app, 'node_modules/pqlane/package.json'), 'utf8'));
const entries = Object.keys(manifest.exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => `pqlane${path.slice(1)}`);

describe.each(nodes)('on Node $version', ({ path }) => {
  const exporting = entries.filter((entry) => entry !== 'pqlane/register');
  test.each(exporting)('import and require of %s give the same things', async (entry) => {
    const source = `import assert from 'node:assert';
      import { createRequire } from 'node:module';
      import * as imported from '${entry}';
      const required = createRequire(import.meta.url)('${entry}');
      const names = Object.keys(required).filter((name) => name !== 'default');
      for (const name of names) {
        assert.strictEqual(imported[name], required[name], name);
        assert.strictEqual(imported.default[name], required[name], name);
      }
      console.log(names.length);`;
    expect(Number(await output(path(), ['--input-type=module', '-e', source]))).toBeGreaterThan(0);
  });

  test('Jest gets values of its own realm, in one file after another', async () => {
    cpSync(join(app, 'sandbox.spec.js'), join(app, 'again.spec.js'));
    const args = ['--json', '--runInBand', '--no-cache', '--transform={}', 'sandbox', 'again'];
    expect(JSON.parse(await output(path(), [tool('jest'), ...args])).numPassedTests).toBe(4);
  });

  test.each(['forks', 'vmThreads'])('vitest gets values of its own realm with %s', async (pool) => {
    const vitest = join(root, 'node_modules/vitest/vitest.mjs');
    const args = ['run', 'sandbox', '--globals', `--pool=${pool}`, '--reporter=json', '--no-cache'];
    expect(JSON.parse(await output(path(), [vitest, ...args])).numPassedTests).toBe(2);
  });
});

test('publint finds nothing', async () => {
  expect(await output(tool('publint'), ['run', tarball, '--strict'])).toContain('All good');
});

test('arethetypeswrong finds nothing', async () => {
  const args = [tarball, '--no-definitely-typed'];
  expect(await output(tool('attw'), args)).toContain('No problems found');
});

const compilers = [
  { name: 'the latest', path: () => join(root, 'node_modules/typescript') },
  ...(long ? ['5.0.4', '5.2.2', '5.9.3'] : ['5.0.4']).map((name) => ({
    name,
    path: () => download('typescript', name),
  })),
];

test.each(compilers)('the declarations compile in full on TypeScript $name', async ({ path }) => {
  const cwd = emptyProject();
  cpSync(join(app, 'node_modules'), join(cwd, 'node_modules'), { recursive: true });
  mkdirSync(join(cwd, 'node_modules/@types'), { recursive: true });
  for (const name of ['@types/node', 'undici-types'])
    cpSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name), { recursive: true });
  const source = `${entries.map((entry, index) => `export * as e${index} from '${entry}';`).join('\n')}
    import pg, { Pool } from 'pqlane/pg';
    export const pools: Pool[] = [new pg.Pool(), new Pool()];
    // @ts-expect-error: which shows that the types are not any
    new Pool().absent;`;
  const files = ['imports.mts', 'requires.cts'];
  for (const file of files) writeFileSync(join(cwd, file), source);
  for (const file of ['declarations.mts', 'same.mts'])
    cpSync(join(root, 'test/types/fixtures', file), join(cwd, file));
  const flags =
    `--strict --exactOptionalPropertyTypes --declaration --emitDeclarationOnly --outDir out
    --module nodenext --target es2022 --skipLibCheck false`.split(/\s+/);
  const args = [join(path(), 'bin/tsc'), ...flags, ...files, 'declarations.mts'];
  expect(await output(process.execPath, args, { cwd })).toBe('');
});

test('the pqlane command runs', async () => {
  expect(await output(join(app, 'node_modules/.bin/pqlane'), ['--help'])).toContain('migrate');
});
