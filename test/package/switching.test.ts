// The two ways to switch a whole tree of dependencies from pg.
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { beforeAll, describe, expect, test } from 'vitest';
import { root } from '../../scripts/lib/process.mjs';
import { app, emptyProject, nodes, output, scratch, tarball, tool } from './support';

describe.each(nodes)('on Node $version, with no pg installed', ({ path }) => {
  test.each(['--import', '--require'])('%s pqlane/register provides it', async (flag) => {
    expect(await output(path(), [flag, 'pqlane/register', 'switched.mjs'])).toBe('42');
  });
});

/** pg-promise depends on one exact version of pg, and pg-query-stream wants pg 8 as a peer. */
const USERS = { 'pg-promise': '12.7.1', 'pg-query-stream': '4.17.0' };
const THROUGH_USERS = `const pgp = require('pg-promise')();
  const QueryStream = require('pg-query-stream');
  require('node:assert').strictEqual(pgp.pg.Client, require('pqlane/pg').Client);
  pgp(process.env.DATABASE_URL)
    .stream(new QueryStream('select 42 n'), (rows) => rows.on('data', ({ n }) => console.log(n)))
    .finally(pgp.end);`;

describe('the stand-in package', () => {
  let pg: string;
  beforeAll(async () => {
    pg = `file:${await output(process.execPath, [join(root, 'scripts/pack-stand-in.mjs'), scratch])}`;
  });

  async function install(command: string, args: string[], overrides: object) {
    const cwd = emptyProject();
    const dependencies = { ...USERS, pg, pqlane: `file:${tarball}` };
    writeFileSync(join(cwd, 'package.json'), JSON.stringify({ dependencies, ...overrides }));
    writeFileSync(join(cwd, 'users.cjs'), THROUGH_USERS);
    cpSync(join(app, 'switched.mjs'), join(cwd, 'switched.mjs'));
    await output(command, ['install', '--ignore-scripts', '--prefer-offline', ...args], { cwd });
    for (const file of ['switched.mjs', 'users.cjs']) {
      expect(await output(process.execPath, [file], { cwd })).toBe('42');
    }
    return cwd;
  }

  test("replaces pg through npm's overrides, also in a bundle", async () => {
    const flags = ['--strict-peer-deps', '--no-audit'];
    const cwd = await install('npm', flags, { overrides: { pg: '$pg' } });
    expect(await output('npm', ['ls', '--all'], { cwd })).not.toContain('pg-protocol');
    const outfile = join(cwd, 'out.cjs');
    const entryPoints = [join(cwd, 'users.cjs')];
    // pg-promise knows a stream by its class's name.
    const options = { bundle: true, keepNames: true, external: ['pqlane'] };
    await build({ entryPoints, outfile, platform: 'node', ...options });
    expect(await output(process.execPath, [outfile])).toBe('42');
  });

  test("replaces pg through pnpm's overrides", async () => {
    const places = [`--store-dir=${scratch}/store`, `--config.cache-dir=${scratch}/cache`];
    const flags = ['--strict-peer-dependencies', '--no-frozen-lockfile', ...places];
    await install(tool('pnpm'), flags, { pnpm: { overrides: { pg: '$pg' } } });
  });
});
