import { join } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { describe, expect, test } from 'vitest';
import webpack from 'webpack';
import { app, attempt, output, scratch } from './support';

const entry = join(app, 'query.cjs');

/** Each writes a bundle, with or without the documented setting, and gives its complaints. */
const bundlers = {
  async esbuild(outfile: string, external: boolean) {
    const { warnings } = await build({
      entryPoints: [entry],
      outfile,
      bundle: true,
      platform: 'node',
      external: external ? ['pqlane'] : [],
    });
    return warnings;
  },
  async webpack(outfile: string, external: boolean) {
    const stats: any = await promisify(webpack)({
      entry,
      output: { path: join(outfile, '..'), filename: 'main.cjs' },
      mode: 'none',
      target: 'node',
      externals: external ? [/^pqlane(\/|$)/] : [],
      externalsType: 'commonjs',
    });
    return [...stats.compilation.errors, ...stats.compilation.warnings];
  },
};

describe.each(Object.entries(bundlers))('a bundle from %s', (name, bundle) => {
  const elsewhere = { cwd: '/' };

  test('runs from another directory when pqlane is external', async () => {
    const file = join(app, 'out', name, 'main.cjs');
    expect(await bundle(file, true)).toEqual([]);
    expect(await output(process.execPath, [file], elsewhere)).toBe('42');
  });

  test('that holds pqlane names the setting, or takes the path of the binaries', async () => {
    const file = join(scratch, 'out', name, 'main.cjs');
    expect(await bundle(file, false)).toEqual([]);
    const { stderr } = await attempt(process.execPath, [file], elsewhere);
    expect(stderr).toMatch(/Error: pqlane could not load.*mark pqlane as external/s);
    const env = { PQLANE_PREBUILD: join(app, 'node_modules/pqlane') };
    expect(await output(process.execPath, [file], { ...elsewhere, env })).toBe('42');
  });
});
